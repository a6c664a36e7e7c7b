"""From records to parameters: distances discretised on the lattice, and their bootstrap.

Most are proportional to a moment of the kernel, and cost nothing. The others need a transform
as long as the kernel's reach, so by default they get the resamples that about a second allows.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..models.kernel_weights import LONGEST_REACH
from ..support.inputs import Array
from ..support.memory import refuse_if_too_large
from ..support.progress import Update
from .kernel import QUANTITIES, Kernel
from .tables.records import Records

RADIAL_BIN = 0.005  # radii that agree to this fraction are projected together
MOST_RESAMPLES, FEWEST_RESAMPLES = 400, 40
ROWS_DRAWN = 6e7
SITES_TRANSFORMED = 2e6
SETUP_SITES = 2000  # what building a kernel costs, in sites of its reach


@dataclass(frozen=True)
class Discretisation:
    groups: Array  # of each record; those of a group go to the same sites
    shares: sparse.csc_array  # of each group (column) at the distances 1, 2, … (rows)
    rounding: float = 0.0  # by which fraction the lattice changes the mean square distance

    def on_lattice(self, group_weights: Array) -> Array:
        return np.asarray(self.shares @ group_weights)


def _nearest_sites(lengths: Array, spacing: float) -> Discretisation:
    sites = np.maximum(np.floor(lengths + 0.5 + 1e-9), 1).astype(int)
    distinct, groups = np.unique(sites, return_inverse=True)
    if (period := np.gcd.reduce(distinct)) > 1:
        raise ValueError(
            f"every distance is a multiple of {period * spacing:.12g}, so the kernel splits the "
            f"lattice into {period} sublattices that never mix; give --spacing "
            f"{period * spacing:.12g}, or the true distance between individuals if that is larger"
        )
    starts = np.arange(len(distinct) + 1)
    return Discretisation(groups, sparse.csc_array((np.ones(len(distinct)), distinct - 1, starts)))


def _projected(lengths: Array, weights: Array) -> Discretisation:
    bins = np.floor(np.log(np.maximum(lengths, 1)) / RADIAL_BIN)
    groups = np.unique(bins, return_inverse=True)[1]
    radii = np.sqrt(np.bincount(groups, weights * lengths**2) / np.bincount(groups, weights))
    refuse_if_too_large(32 * radii.sum(), "projecting the distances", "give a larger --spacing")
    # In a uniform direction, |x| < b has the chance (2/π) arcsin(b/r).
    borders = (np.arange(1.5, max(radius, 1) + 1) for radius in radii)
    chances = [
        np.diff(np.arcsin(np.minimum(x / r, 1)), prepend=0)
        for x, r in zip(borders, radii, strict=True)
    ]
    starts = np.cumsum([0, *map(len, chances)])
    sites = np.concatenate([np.arange(len(row), dtype=np.int32) for row in chances])
    return Discretisation(
        groups, sparse.csc_array((np.concatenate(chances) * 2 / np.pi, sites, starts))
    )


def place(records: Records, spacing: float, radial: bool) -> Discretisation:
    with np.errstate(over="ignore"):
        lengths = np.abs(records.distances) / spacing
    if lengths.max() > LONGEST_REACH:
        raise ValueError(
            f"the longest distance is {lengths.max():.3g} spacings, beyond the limit of "
            f"{LONGEST_REACH:,}; check it, or give a larger --spacing"
        )
    found = _projected(lengths, records.weights) if radial else _nearest_sites(lengths, spacing)
    weights = found.on_lattice(np.bincount(found.groups, records.weights))
    placed = weights @ np.arange(1.0, len(weights) + 1) ** 2
    measured = records.weights @ lengths**2 / (2 if radial else 1)
    return replace(found, rounding=float(placed / max(measured, 1e-300) - 1))


TRANSFORMED = [x.name for x in QUANTITIES if x.moment is None]


@dataclass(frozen=True)
class Resamples:
    values: dict[str, Array]  # by quantity, with NaN where it does not exist
    count: int
    transformed: int  # how many of them have the quantities that are not moments
    split: int  # how many of those split the lattice, and so have none


def are_counts(weights: Array) -> bool:
    """Whether the weights count individuals, which are then what is resampled."""
    return bool(np.all(weights % 1 == 0) and weights.sum() < 1e15)


def _draws(groups: Array, weights: Array, count: int, seed: int) -> Iterator[Array]:
    random, totals = np.random.default_rng(seed), np.bincount(groups, weights)
    counted = are_counts(weights)
    for _ in range(count):
        if counted:
            yield random.multinomial(int(totals.sum()), totals / totals.sum())
        else:
            rows = random.integers(len(weights), size=len(weights))
            yield np.bincount(groups[rows], weights[rows], len(totals))


def _transformed(lattice_weights: Array) -> list[float | None] | None:
    try:
        kernel = Kernel(lattice_weights)
    except ValueError:  # it splits the lattice
        return None
    kernel.accuracy = None
    return [getattr(kernel, name) for name in TRANSFORMED]


def _affordable(discretisation: Discretisation, weights: Array) -> tuple[int, int]:
    """How many resamples to draw, and how many of them to transform."""
    drawn = len(weights) if not are_counts(weights) else 5 * discretisation.shares.shape[1]
    count = int(np.clip(ROWS_DRAWN / drawn, FEWEST_RESAMPLES, MOST_RESAMPLES))
    sites = SETUP_SITES + discretisation.shares.shape[0] + discretisation.shares.nnz / 200
    transformed = min(count, int(SITES_TRANSFORMED / sites))
    return count, transformed if transformed >= FEWEST_RESAMPLES else 0


def resample(
    kernel: Kernel,
    discretisation: Discretisation,
    weights: Array,
    seed: int,
    asked: int | None,
    update: Update,
) -> Resamples:
    count, transformed = _affordable(discretisation, weights) if asked is None else (asked, asked)
    sites = np.arange(1.0, discretisation.shares.shape[0] + 1)
    powers = np.array([sites**power @ discretisation.shares for power in range(3)])
    moments, others, split = [], [], 0
    for index, drawn in enumerate(_draws(discretisation.groups, weights, count, seed)):
        moments.append(powers @ drawn)
        if index < transformed:
            found = _transformed(discretisation.on_lattice(drawn))
            others.append(found or [None] * len(TRANSFORMED))
            split += found is None
        update(min((index + 1) / (transformed or count), 1), "resampling")
    ratios = np.array(moments) / (powers @ np.bincount(discretisation.groups, weights))
    values = dict(
        zip(TRANSFORMED, np.array(others, float).reshape(-1, len(TRANSFORMED)).T, strict=True)
    )
    for x in QUANTITIES:
        if x.moment is not None:
            values[x.name] = getattr(kernel, x.name) * ratios[:, x.moment] / ratios[:, 0]
    return Resamples(values, count, transformed, split)
