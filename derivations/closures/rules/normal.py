"""The normal closure, or cumulant neglect (P. Whittle, J. R. Stat. Soc. B 19, 268, 1957)."""

from sympy import Expr, S

from ..registry import Factors, Known, closure


@closure(
    "normal",
    "the cumulants of a higher order vanish, as those beyond the second do in a normal law",
    closes=("cumulants",),
    orders=range(1, 13),
    usual_order=2,
)
def normal(factors: Factors, known: Known, order: int) -> Expr:
    return S.Zero
