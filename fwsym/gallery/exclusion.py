"""Exclusion

Particles hop onto empty sites, to the right at the rate D + v and to the left at the rate D.

Known: a step opens into a linear fan between the sites −vt and vt, and the current through its
middle tends to v/4.

Source: H. Rost, Z. Wahrsch. Verw. Gebiete 58, 41 (1981), for D = 0.
"""

import sympy

from fwsym import Event, LatticeModel, Step
from fwsym.symbols import i, n

D, v = sympy.symbols("D v", nonnegative=True)
right = Event((D + v) * n[i] * (1 - n[i + 1]), {n[i]: -1, n[i + 1]: +1})
left = Event(D * n[i] * (1 - n[i - 1]), {n[i]: -1, n[i - 1]: +1})
model = LatticeModel(events=[right, left], capacity=1)

example = model.subs(D=0, v=1)
start, habitat = Step(), None
