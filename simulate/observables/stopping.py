"""The watch on a replica's totals, and the record of when and why it stopped."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..native.compiled import inner
from ..spec.stopping import Until

TIME, CAUSE = range(2)
UNFINISHED, ABSORBED, PASSED = range(3)


class Watch(NamedTuple):
    """A replica stops once a row of the `weights`, times the totals, reaches its level."""

    weights: Floats
    levels: Floats
    may_return: bool  # whether a sum can fall back from its level, unlike a species that is lost


def watch_of(until: Until | None, species: int) -> Watch:
    weights, levels = (until.weights, until.levels) if until else ((), ())
    is_threshold = until is not None and until.kind == "threshold"
    return Watch(
        np.array(weights, float).reshape(-1, species), np.array(levels, float), is_threshold
    )


@inner
def excess(watch: Watch, row: int, counts: Floats) -> float:
    """Of one sum over its level. The counts are flat, with the species of a site adjacent."""
    total, species = 0.0, watch.weights.shape[1]
    for kind in range(species):
        for place in range(kind, len(counts), species):
            total += watch.weights[row, kind] * counts[place]
    return float(total - watch.levels[row])


@inner
def has_passed(watch: Watch, counts: Floats) -> bool:
    for row in range(len(watch.levels)):  # noqa: SIM110  (numba has no generators)
        if excess(watch, row, counts) >= 0:
            return True
    return False


def on_the_line(watch: Watch, behind: Floats, ahead: Floats, first: int, sites: int) -> Watch:
    """For the counts of some sites, where a total is the excess over the two backgrounds."""
    rest = (first - 1) * (behind - ahead) - sites * ahead
    return watch._replace(levels=watch.levels - watch.weights @ rest)
