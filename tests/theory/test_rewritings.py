"""An answer belongs to the process: every number, warning and refusal survives its rewriting."""

import numpy as np
import pytest

from rewritings import REWRITINGS, labelled, outcome, random_process

# Each result of a wave, with the power of the clock and of the side that it takes.
OF_A_WAVE = {
    "lattice_speed": (1, 1),
    "linear_speed": (1, 1),
    "front_class": (0, 0),
    "noise_exponent": (0, 0),
    "speed_cutoff": (1, 1),
    "speed_cutoff_next": (1, 1),
    "wandering": (1, 0),
    "front_diffusion": (1, 0),
}
SLOW, LONG = pytest.mark.slow, pytest.mark.long  # the second for three species; seed 9 is quick
SEEDS = [pytest.param(x, marks=[SLOW, LONG][: (x != 9) + (x % 3 == 2)]) for x in range(24)]


def of_the_wave(writing):
    theory, found = writing.front(), {}
    for name, (clock, side) in OF_A_WAVE.items():
        value, words = outcome(theory, name)
        found[name] = value and value / writing.clock**clock / writing.side**side, words
    return found


def of_the_steady_state(writing, species):
    """Those of these species alone, in their order."""
    theory, found = writing.homogeneous(), {}
    order = [writing.model.rates.species.index(x) for x in species]
    for name, arguments, axes in (
        ("steady_state", {}, 1),
        ("mean_shift", {}, 1),
        ("covariance_large_N", {"p": 0}, 2),
        ("covariance_large_N", {"p": 2 * writing.side}, 2),
    ):
        value, words = outcome(theory, name, **arguments)
        if value is not None:
            table = np.reshape(value, [len(writing.model.rates.species)] * axes)
            value = table[np.ix_(*[order] * axes)]
        found[name, abs(arguments.get("p", 0))] = value, words
    return found


def assert_alike(found, expected, rewriting):
    for key, (value, words) in expected.items():
        assert found[key][1] == words, (rewriting.__name__, key)
        if value is not None:
            tolerance = 2e-3 if key in ("front_diffusion", "noise_exponent") else 1e-4
            gap = np.abs(found[key][0] - value).max()
            assert gap <= tolerance * np.abs(value).max() + 1e-9, (rewriting.__name__, key)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_wave_does_not_depend_on_its_writing(seed):
    process = random_process(seed)
    expected = of_the_wave(process)
    for rewriting in REWRITINGS:
        assert_alike(of_the_wave(rewriting(process)), expected, rewriting)


@pytest.mark.parametrize("seed", SEEDS)
def test_fluctuations_do_not_depend_on_their_writing(seed):
    """Labels are left out: their proportion drifts freely, so they have no stable state."""
    process = random_process(seed)
    species = process.model.rates.species
    expected = of_the_steady_state(process, species)
    for rewriting in (x for x in REWRITINGS if x is not labelled):
        assert_alike(of_the_steady_state(rewriting(process), species), expected, rewriting)
