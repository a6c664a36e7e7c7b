"""The mean field, which neglects every correlation."""

import math

from sympy import Expr, S

from ..registry import Factors, Known, closure


@closure(
    "mean_field",
    "the mean of a product is the product of the means",
    closes=("probabilities", "moments"),
    orders=range(1, 2),
    habitats=("line", "plane", "network"),
)
def mean_field(factors: Factors, known: Known, order: int) -> Expr:
    return S(math.prod(known([x]) for x in factors))
