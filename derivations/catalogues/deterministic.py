"""The mean-field front of any rates, in lattice spacings and generations."""

import sympy
from sympy import Expr

from .. import mean_field
from ..front import Front
from ..nodes import Notation, Rate, WavePushed, WaveSpeed, WaveWidth
from ..result import Catalogue, Derivation, Unavailable, found, step
from ..symbols import gamma, i
from .moments import averaged

DETERMINISTIC = Catalogue()
NOISELESS = r"when fluctuations are negligible: $N \to \infty$ at fixed selection"
SMOOTH = NOISELESS + ", and the front spans many sites"

TIME_DERIVATIVE = Notation(r"\frac{\partial u}{\partial t}")
FACTORISE = step(
    r"Replace each mean of a product by the product of means; $u_i = \langle n_i\rangle/N$."
)
TAYLOR = step(r"Expand $u_{i+k}$ to second order in $k$.")
SHOOTING = step(
    "Follow the travelling wave inwards from both ends. If the two halves can meet at the linear "
    "speed the front is pulled; otherwise it is pushed, and runs at the speed where they meet."
)


def _wave(front: Front) -> Expr:
    front.require_front()
    field = mean_field.field_equation(front.rates)
    if field.growth == 0 or field.diffusion == 0:
        raise Unavailable("without both selection and migration the mean field has no wave")
    return field.wave


@DETERMINISTIC.result("Mean field on the lattice", "approximate", NOISELESS)
def mean_field_lattice(front: Front) -> Derivation:
    rate = averaged(front.rates, mean_field.lattice_rate(front.rates))
    return found(Rate(mean_field.share[i]), rate, FACTORISE)


@DETERMINISTIC.result("Mean field in the continuum", "approximate", SMOOTH)
def mean_field_equation(front: Front) -> Derivation:
    return found(TIME_DERIVATIVE, mean_field.field_equation(front.rates).rate, FACTORISE, TAYLOR)


@DETERMINISTIC.result(
    "Linear speed of the mean field",
    "approximate",
    SMOOTH + "; it is the front's speed only if rare mutants multiply and the front is pulled",
)
def mean_field_linear_speed(front: Front) -> Derivation:
    _wave(front)
    field = mean_field.field_equation(front.rates)
    tip = step(
        r"A tip $u \propto e^{-\gamma(x - ct)}$ solves the linearised equation; minimise over "
        r"$\gamma$ the speed",
        r"c(\gamma)",
        field.tip_growth() / gamma,
    )
    return found(r"c_{\mathrm{lin}}", sympy.powsimp(field.linear_speed()), tip)


@DETERMINISTIC.result(
    "Whether the mean-field front is pushed (1) or pulled (0)", "approximate", SMOOTH
)
def mean_field_pushed(front: Front) -> Derivation:
    return found(r"\mathrm{pushed}", WavePushed(_wave(front)), SHOOTING)


@DETERMINISTIC.result("Speed of the mean field, pulled or pushed", "approximate", SMOOTH)
def mean_field_speed(front: Front) -> Derivation:
    return found("c", WaveSpeed(_wave(front)), SHOOTING)


@DETERMINISTIC.result("Width of the mean-field front", "approximate", SMOOTH)
def mean_field_width(front: Front) -> Derivation:
    return found("B", WaveWidth(_wave(front)), step("Integrate $u(1 - u)$ along that wave."))
