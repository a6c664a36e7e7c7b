"""The three-kink factors by quadrature, and the next term of the speed by simulation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...checks.comparisons import Comparison, Numeric, Statistical
from ...checks.context import Context
from ...checks.front.selection import TILTS, survival, three_kink_integral
from ...checks.registry import topic_check
from ...models.model import Model
from ...theory.theory import derive

BURN_IN, DURATION = 4, 104  # in units of the settling time σ²/c²


def deficits(context: Context, neutral: Model, x: float, replicas: int) -> list[Statistical]:
    """(1 − c/c₁)/x and (1 − B/B_eq)/x: simulated, and as the next term predicts them.

    Selection is set from x = Nℓs/2, so nothing but `expected` comes from the formulas under test.
    """
    known = context.of(neutral)
    own = context.of(neutral.subs(s=2 * x / (known.engine.capacity * known.theory["offset"]())))
    theory, found = own.theory, []
    leading = {"speed": theory["speed_weak"](), "width": known.theory["width_eq"]()}
    settling = known.spread / leading["speed"] ** 2
    data = own.run(
        times=[DURATION * settling],
        burn_in=BURN_IN * settling,
        interval=settling / 16,
        replicas=replicas,
    )
    for name, variable in (("speed", "speed"), ("width", "mean_width")):
        ratio = Statistical(
            f"next term of the {name} at x = {x:g}, relative to that term",
            f"{name}_corrected",
            (1 - data[variable].item() / leading[name]) / x,
            data[f"{variable}_stderr"].item() / leading[name] / x,
            (1 - theory[f"{name}_corrected"]() / leading[name]) / x,
            replicas,
        )
        found.append(replace(ratio, subject=repr(own.model), topic=own.model.topic))
    return found


def next_term(
    context: Context, neutral: Model, replicas: int, x: float = 0.05
) -> Iterator[Comparison]:
    """The ratio at one x. What follows the next term is only known from a fit, 1.4 x ln(1/x).

    Anything from 0 to 2 x ln(1/x) is allowed for it, so this catches only a gross error.
    """
    half = x * np.log(1 / x)
    for found in deficits(context, neutral, x, replicas):
        yield replace(
            found, expected=found.expected - half, allowance=half, scale=1, must_detect=0.5
        )


@topic_check("kinks.quadrature")
def quadrature(context: Context) -> Iterator[Comparison]:
    theory = derive("kinks")
    factor, title = theory["survival_factor"], "G(u) against a triple integral"
    yield Numeric(title, "survival_factor", factor(u=TILTS), list(map(survival, TILTS)), 1e-8)
    yield Numeric(
        "I against quadrature", "integral", theory["integral"](), three_kink_integral(), 1e-8
    )
