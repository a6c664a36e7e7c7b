"""The cluster approximation (D. ben-Avraham and J. Köhler, Phys. Rev. A 45, 8358, 1992)."""

from sympy import Expr

from ..registry import Factors, Known, closure


@closure(
    "cluster",
    "the sites form a Markov chain along the line, whose memory is one site shorter than a cluster",
    closes=("probabilities",),
    orders=range(1, 21),
    habitats=("line",),
    usual_order=3,
)
def cluster(factors: Factors, known: Known, order: int) -> Expr:
    probability = known(factors[:order])
    for first in range(1, len(factors) - order + 1):
        block = factors[first : first + order]
        probability *= known(block) / known(block[:-1])
    return probability
