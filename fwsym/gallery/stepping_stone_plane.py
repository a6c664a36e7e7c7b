"""Stepping stones in the plane

The demes lie on a square lattice. A newborn's parent is from one of the four neighbours with the
chance m, and every individual changes its type at the rate ν.

Known: at equilibrium, the correlation of two distant demes falls as the Bessel function
K₀(r √(8ν/m)) of their distance r.

Source: M. Kimura and G. H. Weiss, Genetics 49, 561 (1964).
"""

import sympy

from fwsym import Box, LatticeModel, Mixed
from fwsym.symbols import N, i, j, m, n

nu = sympy.Symbol("nu", nonnegative=True)
around = sum(n[i + d, j] + n[i, j + d] for d in (-1, 1)) / 4
parent = ((1 - m) * n[i, j] + m * around) / N
model = LatticeModel(up=(N - n[i, j]) * (parent + nu), down=n[i, j] * (1 - parent + nu), capacity=N)

example = model.subs(N=20, m=0.2, nu=0.001)
start, habitat = Mixed(0.5), Box(32, 32)
