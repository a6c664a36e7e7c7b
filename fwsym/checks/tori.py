"""The simulator's own jumps, summed over one state of a ring or a torus."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from sympy import Eq

from ..models.habitats import Box
from ..models.starts import Mixed
from ..runs.homogeneous import Trial
from ..simulate.spec.rules import Rules
from ..support.inputs import Array
from ..theory.result import Result
from .comparisons import Comparison
from .context import Context

MOST_SITES = 64


def trial_of(context: Context) -> Trial:
    return Trial(
        context.model, context.start if isinstance(context.start, Mixed) else None, context.habitat
    )


def about(trial: Trial, comparisons: Iterable[Comparison]) -> Iterator[Comparison]:
    """They may be of the model without its selection."""
    for comparison in comparisons:
        comparison.subject = repr(trial.model)
        yield comparison


def small_box(trial: Trial) -> Box:
    if trial.habitat is not None and math.prod(trial.habitat.sides) <= MOST_SITES:
        return trial.habitat
    return Box(11) if trial.dimensions == 1 else Box(5, 4)


def shape_of(box: Box) -> tuple[int, int]:
    return box.sides[0], math.prod(box.sides[1:])


def shown_equations(result: Result) -> Iterator[Eq]:
    """Those of its steps and its abbreviations."""
    yield from (x.equation for x in result.derivation.steps if x.equation is not None)
    yield from result.derivation.where


def _moves(rules: Rules, counts: Array) -> Iterator[tuple[Array, Any]]:
    """Counts are over (…, i, j, species)."""

    def read(species: int, di: int, dj: int) -> Array:
        return np.roll(counts[..., species], (-di, -dj), (-2, -1))

    return ((rate + 0 * counts[..., 0], changes) for rate, changes in rules.moves(read))


def drift(rules: Rules, counts: Array) -> Array:
    """Of each count."""
    found = 0 * counts
    for rate, changes in _moves(rules, counts):
        for species, di, dj, change in changes:
            found[..., species] += change * np.roll(rate, (di, dj), (-2, -1))
    return found


def noise(rules: Rules, counts: Array) -> Array:
    """What events add to ⟨n_a(x) n_b(x + d)⟩ by changing both, over (…, d, a, b)."""
    rows, columns, species = counts.shape[-3:]
    found = np.zeros((*counts.shape, species))
    for rate, changes in _moves(rules, counts):
        for (a, ai, aj, first), (b, bi, bj, second) in itertools.product(changes, repeat=2):
            place = (..., (bi - ai) % rows, (bj - aj) % columns, a, b)
            found[place] += first * second * rate.mean(axis=(-2, -1))
    return found


def correlation(first: Array, second: Array) -> Array:
    """The mean over x of first(x)·second(x + d)."""
    product = np.fft.fft2(first).conj() * np.fft.fft2(second)
    return np.asarray(np.fft.ifft2(product).real / math.prod(first.shape[-2:]))


def responses(rules: Rules) -> tuple[Array, Array, Array]:
    """The offsets along i and j, and what a lone species' count there adds to a linear drift."""
    shape = shape_of(Box(*[4 * rules.reach + 1] * rules.dimensions))
    counts = np.zeros((2, *shape, 1))
    counts[1, 0, 0] = rules.size
    empty, full = drift(rules, counts)[..., 0] / rules.size
    along, across = np.meshgrid(*(np.fft.fftfreq(x, 1 / x) for x in shape), indexing="ij")
    return along, across, full - empty
