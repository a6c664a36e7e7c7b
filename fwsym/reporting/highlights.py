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
OF_LARGE_DEMES = {"tip_growth", "linear_speed", "steady_state", "mean_field_lattice"}
MOST, LONGEST = 4, 4  # results, and lines of one


def main_results(theory: Theory) -> list[str]:
    rates = theory.setting.front.rates
    misleading = OF_LARGE_DEMES if rates.is_bounded and rates.size == 1 else set()
    found = (x for x in MAIN if x not in misleading and x in theory)
    return [x for x in found if theory[x].latex().count(r"\\") < LONGEST][:MOST]
