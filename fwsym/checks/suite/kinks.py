"""The three-kink factors by quadrature, and the next term of the speed by simulation."""

from collections.abc import Iterator

import numpy as np
from scipy import integrate

from ...theory import derive
from ..bench import Bench, sample
from ..comparisons import Close, Comparison
from ..models import about
from . import group


def next_term(bench: Bench, replicas: int) -> Iterator[Comparison]:
    """Speed and width at a small x. The allowance is far below x, so the paper's law fails this."""
    theory = bench.theory
    assert bench.neutral is not None
    x = 1 - theory["speed_corrected"]() / theory["speed_weak"]()
    settling = bench.neutral.spread / theory["speed_weak"]() ** 2
    data = bench.run(
        times=[16 * settling], burn_in=4 * settling, interval=settling / 16, replicas=replicas
    )
    allowance = 2 * x**2 * np.log(1 / x)
    yield from about(
        bench,
        [
            sample(
                f"speed at x = {x:.2g}",
                "speed_corrected speed_weak",
                data,
                "speed",
                theory["speed_corrected"](),
                allowance=allowance,
            ),
            sample(
                f"width at x = {x:.2g}",
                "width_corrected",
                data,
                "mean_width",
                theory["width_corrected"](),
                allowance=allowance,
            ),
        ],
    )


def _survival(tilt: float) -> float:
    """G(u) from its definition, on a grid in the first position and the two gaps."""
    nodes, weights = np.polynomial.legendre.leggauss(90)
    first, left, right = np.meshgrid(10 * nodes - 1, 7 * (nodes + 1), 7 * (nodes + 1), sparse=True)
    y = first, first + left, first + left + right
    measure = np.einsum("i,j,k->ijk", weights, weights, weights)
    density = measure * left * right * (left + right) * np.exp(-sum(x**2 for x in y) / 2)
    girsanov = np.exp(tilt * (y[0] - y[1] + y[2]) - 1.5 * tilt**2)
    return float((density * girsanov).sum() / density.sum())


@group
def quadrature(bench: Bench) -> Iterator[Comparison]:
    theory, tilts = derive("kinks"), [0.3, 1.0, 2.0]
    survival = theory["survival_factor"]
    yield Close(
        "G(u) against a triple integral",
        "survival_factor",
        survival(u=tilts),
        list(map(_survival, tilts)),
        1e-8,
    )
    area = integrate.quad(lambda x: (survival(u=x) - 1) / x**2, 0, np.inf, epsabs=1e-11)[0]
    yield Close("I against quadrature", "integral", theory["integral"](), area, 1e-8)
