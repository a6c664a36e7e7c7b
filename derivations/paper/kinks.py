"""The two model-independent factors behind the next term of the speed."""

from ..core.derivation import Derivation, found, step
from ..front import selection
from ..front.front import Front
from ..process.moran import ISLAND
from ..registry import Topic

TOPIC = Topic(
    name="kinks",
    title="Three kinks",
    introduction=(
        "Selection shortens the rare excursions in which a front splits into three kinks. These "
        "two results hold for Brownian kinks, whatever the model. Their drifts multiply the chance "
        r"that they have not met by $G(u)$, where $u$ is the drift over the spread, and $I$ is the "
        r"integral of $[G(u) - 1]/u^2$."
    ),
    rates=ISLAND,
)
BROWNIAN = "for three Brownian paths with drifts $(v, -v, v)$ that start together"


@TOPIC.result(
    "survival_factor",
    "Effect of the drifts on survival",
    "exact",
    BROWNIAN,
    quoted=selection.THREE_PATHS,
)
def survival_factor(front: Front) -> Derivation:
    return found(
        "G(u)",
        selection.survival_factor(),
        step(
            r"$G(u)$ is the mean of $\exp[u(y_1 - y_2 + y_3) - 3u^2/2]$ over $y_1 < y_2 < y_3$, "
            r"with a density proportional to $(y_2 - y_1)(y_3 - y_2)(y_3 - y_1)\,e^{-|y|^2/2}$."
        ),
        step(
            r"The exponent does not hold $y_3 - y_1$. Integrating over it leaves "
            r"$y_1 - 2y_2 + y_3$ Gaussian, with a quarter of its free variance."
        ),
    )


@TOPIC.result(
    "integral", "The three-kink integral", "exact", BROWNIAN, quoted=selection.THREE_PATHS
)
def integral(front: Front) -> Derivation:
    parts = step(r"Integrate $[G(u) - 1]/u^2$ from 0 to $\infty$, by parts.")
    return found("I", selection.three_kink_integral(), parts)
