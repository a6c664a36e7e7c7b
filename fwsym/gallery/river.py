"""A river

Migrants come from each side at the rate D, and a current towards the left brings more at the rate
v. Mutants have the advantage s.

Known: a neutral front moves at exactly −v. In large demes mutants advance upstream only if
s > (√(D + v) − √D)², which for a slow current is v < 2√(Ds).

Source: D. C. Speirs and W. S. C. Gurney, Ecology 82, 1219 (2001), for the continuum.
"""

import sympy

from fwsym import LatticeModel, Step
from fwsym.symbols import D, N, i, n, s

v = sympy.Symbol("v", nonnegative=True)
mutants = ((1 + s) * n[i] + D * n[i - 1] + (D + v) * n[i + 1]) / N
wild = ((N - n[i]) + D * (N - n[i - 1]) + (D + v) * (N - n[i + 1])) / N
model = LatticeModel(up=(N - n[i]) * mutants, down=n[i] * wild, capacity=N)

example = model.subs(N=50, D=0.25, v=0.1, s=0.1)
start, habitat = Step(), None
