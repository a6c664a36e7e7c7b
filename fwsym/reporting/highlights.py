"""The results of any model that a reader wants first."""

from ..theory.collection import Theory

FRONT = (
    r"With $u_i$ the share of mutants at the site $i$, the front's displacement $U$ is the change "
    r"in $\sum_i u_i$. $V$ is its variance, and $c$ its mean speed."
)
WIDTH = (
    r"The width is $B = \sum_i u_i(1 - u_i)$, or with one individual a site the number $Y_1$ of "
    "unlike neighbours."
)
PAIRS = "$H_p$ is the chance that two individuals $p$ sites apart differ."
TIP = r"In large demes, a tip that falls as $e^{-\gamma i}$ grows at the rate $\lambda(\gamma)$."
FIELD = "$u$ is a count over the size of a deme."
# Each with the sentence that defines its symbols.
MAIN = {
    "variance_long_time": FRONT,
    "width_eq": WIDTH,
    "speed_weak": FRONT,
    "heterozygosity_eq": PAIRS,
    "correlation_length": "",
    "heterozygosity_equation": PAIRS,
    "tip_growth": TIP,
    "linear_speed": TIP,
    "steady_state": "",
    "mean_field_lattice": FIELD,
    "mean_equation": "",
}
MOST, LONGEST = 4, 4  # results, and lines of one


def main_results(theory: Theory) -> list[str]:
    short = (x for x in MAIN if x in theory and theory[x].latex().count(r"\\") < LONGEST)
    return list(short)[:MOST]
