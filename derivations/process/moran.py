"""The rates of the built-in models: the only formulas that are typed in."""

from sympy import Expr, S

from ..core.symbols import N, i, jump, lam, m, n, s
from .rates import Rates, SymbolicKernel


def moran(parents: Expr, capacity: Expr, kernel: SymbolicKernel | None = None) -> Rates:
    """An individual dies, and is replaced from a pool in which `parents` of N are mutants."""
    up = (1 + s) * (capacity - n[i]) * parents / capacity
    down = n[i] * (capacity - parents) / capacity
    return Rates.one_step(up, down, S(capacity), kernel)


ISLAND = moran((1 - m) * n[i] + m * (n[i - 1] + n[i + 1]) / 2, N)
ONE_DEME = moran(n[i], N)
ANY_KERNEL = moran(n[i + jump], 1, SymbolicKernel())
GEOMETRIC = moran(n[i + jump], 1, SymbolicKernel(lam**jump))
