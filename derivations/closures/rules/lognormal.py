"""The log-normal closure (M. J. Keeling, J. Theor. Biol. 205, 269, 2000)."""

import itertools
import math

from sympy import Expr, S

from ..registry import Factors, Known, closure


@closure(
    "lognormal",
    "the logarithms of the counts are jointly normal",
    closes=("moments",),
    orders=range(2, 3),
)
def lognormal(factors: Factors, known: Known, order: int) -> Expr:
    """The logarithm of a moment is then a sum over its factors and over their pairs."""
    pairs = math.prod(map(known, itertools.combinations(factors, 2)))
    return S(pairs / math.prod(known([x]) for x in factors) ** (len(factors) - 2))
