"""The pair approximation (H. Matsuda et al., Prog. Theor. Phys. 88, 1035, 1992)."""

from sympy import Add, Expr, Indexed

from ...process.events import offsets
from ..registry import Factors, Known, closure


def _distance(first: Indexed, second: Indexed) -> int:
    return int(sum(abs(x - y) for x, y in zip(offsets(first), offsets(second), strict=True)))


@closure(
    "pair",
    "each further site depends only on its neighbour on the way to the pair",
    closes=("probabilities",),
    orders=range(2, 3),
    habitats=("line", "plane", "network"),
)
def pair(factors: Factors, known: Known, order: int) -> Expr:
    """In the plane a site may have two such neighbours, and each then counts half."""
    depth = {x: min(_distance(x, y) for y in factors[:2]) for x in factors}
    probability = known(factors[:2])
    for site in factors[2:]:
        inner = [x for x in factors if _distance(x, site) == 1 and depth[x] < depth[site]]
        probability *= Add(*(known([x, site]) / known([x]) for x in inner)) / len(inner)
    return probability
