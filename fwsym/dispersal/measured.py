"""A kernel from measured distances, with bootstrap intervals for its parameters."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..inputs import POSITIVE, Array, whole_from
from . import summary
from .kernel import Kernel
from .quantities import QUANTITIES
from .records import Records, read_records
from .shapes import LONGEST_REACH
from .summary import Interval
from .table import read_table

RADIAL_BIN = 0.005  # radii that agree to this fraction are projected together
MOST_RESAMPLES, FEWEST_RESAMPLES = 400, 40
RESAMPLING_WORK = 6e6
DOMINANT_SHARE = 0.5


def _sites(
    records: Records, spacing: float, radial: bool
) -> tuple[Array, Callable[[Array], Array]]:
    """Each record's class, and the function from the classes' weights to those of k = 1, 2, …."""
    lengths = np.abs(records.distances) / spacing
    if lengths.max() > LONGEST_REACH:
        raise ValueError(
            f"the longest distance is {lengths.max():.3g} spacings, beyond the limit of "
            f"{LONGEST_REACH:,}; check it, or give a larger --spacing"
        )
    if not radial:
        sites = np.maximum(np.floor(lengths + 0.5 + 1e-9), 1).astype(int)
        distinct, classes = np.unique(sites, return_inverse=True)
        return classes, lambda weights: np.bincount(distinct, weights)[1:]
    bins = np.floor(np.log(np.maximum(lengths, 1)) / RADIAL_BIN)
    classes = np.unique(bins, return_inverse=True)[1]
    radii = np.sqrt(
        np.bincount(classes, records.weights * lengths**2) / np.bincount(classes, records.weights)
    )
    # In a uniform direction, |x| < b has the chance (2/π) arcsin(b/r).
    borders = (np.arange(1.5, max(radius, 1) + 1) for radius in radii)
    chances = [
        np.diff(np.arcsin(np.minimum(x / r, 1)), prepend=0)
        for x, r in zip(borders, radii, strict=True)
    ]
    starts = np.cumsum([0, *map(len, chances)])
    sites = np.concatenate([np.arange(len(row), dtype=np.int32) for row in chances])
    projection = sparse.csr_array((np.concatenate(chances) * 2 / np.pi, sites, starts)).T
    return classes, lambda weights: np.asarray(projection @ weights)


@dataclass(frozen=True, repr=False, eq=False)
class Measurement:
    """What `read_kernel` returns."""

    kernel: Kernel
    spacing: float
    _path: Path
    _records: Records
    _classes: Array
    _on_lattice: Callable[[Array], Array]
    _seed: int

    @property
    def records(self) -> int:
        """The number of rows that were used."""
        return len(self._classes)

    @property
    def set_aside(self) -> dict[str, list[int]]:
        """The lines of the file that were not used, by reason."""
        return self._records.set_aside

    @cached_property
    def _counted(self) -> bool:
        """Whether the weights count individuals, which are then what is resampled."""
        weights = self._records.weights
        return bool(np.all(weights % 1 == 0) and weights.sum() < 1e15)

    @cached_property
    def _resamples(self) -> list[Kernel | None]:
        random, weights = np.random.default_rng(self._seed), self._records.weights
        totals = np.bincount(self._classes, weights)
        work = len(self.kernel.weights) + (0 if self._counted else len(weights) / 10)
        kernels: list[Kernel | None] = []
        for _ in range(int(np.clip(RESAMPLING_WORK / work, FEWEST_RESAMPLES, MOST_RESAMPLES))):
            if self._counted:
                drawn = random.multinomial(int(totals.sum()), totals / totals.sum())
            else:
                rows = random.integers(len(weights), size=len(weights))
                drawn = np.bincount(self._classes[rows], weights[rows], len(totals))
            try:
                kernels.append(Kernel(self._on_lattice(drawn)))
            except ValueError:  # this resample splits the lattice
                kernels.append(None)
        return kernels

    @cached_property
    def _resampled(self) -> Array:
        """A row of QUANTITIES per resample, with NaN where one does not exist."""
        rows = np.full((len(self._resamples), len(QUANTITIES)), np.nan)
        for index, kernel in enumerate(self._resamples):
            if kernel is not None:
                kernel._refine = False
                rows[index] = [getattr(kernel, x.name) for x in QUANTITIES]
                self._resamples[index] = None  # its grids are large
        return rows

    @property
    def intervals(self) -> dict[str, Interval]:
        """95% percentile intervals in lattice units, over the resamples that have the quantity."""
        intervals: dict[str, Interval] = {}
        for quantity, values in zip(QUANTITIES, self._resampled.T, strict=True):
            known = values[np.isfinite(values)]
            exists = len(known) and getattr(self.kernel, quantity.name) is not None
            low, high = np.percentile(known, [2.5, 97.5]) if exists else (0, 0)
            intervals[quantity.name] = (float(low), float(high)) if exists else None
        return intervals

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Choices that were made in reading the file, and warnings about the result."""
        distances, weights = self._records.distances, self._records.weights
        notes = [*self._records.notes, *self._dominance(), *self.kernel.notes]
        noise = np.sqrt(np.sum((weights if self._counted else weights**2) * distances**2))
        if distances.min() < 0 and abs(weights @ distances) > 3 * noise:
            notes.append("the signed distances lean to one side; the kernel was made symmetric")
        if np.average(np.abs(distances) < self.spacing / 2, weights=weights) > 0.25:
            notes.append(
                "over a quarter of the records are under half a spacing (see --spacing), "
                "and were moved out to one"
            )
        if self.kernel.deme_size and (lost := np.isnan(self._resampled[:, -1]).mean()) > 0.025:
            notes.append(f"no island model matches {lost:.0%} of the resamples; N* is fragile")
        return tuple(notes)

    def _dominance(self) -> list[str]:
        """A warning if 5 records, or a twentieth of them if that is more, carry most of κ²."""
        distances, weights = np.abs(self._records.distances), self._records.weights
        order = np.argsort(-distances)
        carried = np.cumsum((weights * distances**2)[order]) / (weights @ distances**2)
        counts = np.cumsum(weights[order] if self._counted else np.ones(len(order)))
        last = int(np.searchsorted(carried, DOMINANT_SHARE))
        if counts[last] > max(5, min(counts[-1] / 20, 30)):
            return []
        return [
            f"the longest {counts[last]:.0f} of {counts[-1]:,.0f} records carry "
            f"{carried[last]:.0%} "
            "of κ²; the tail is poorly sampled, so the intervals are likely too narrow"
        ]

    def as_dict(self) -> dict[str, Any]:
        """Everything, as `fwsym kernel --json` prints it."""
        values = {x.name: getattr(self.kernel, x.name) for x in QUANTITIES}
        physical = {
            x.name: values[x.name] * self.spacing**x.lengths for x in QUANTITIES if x.lengths
        }
        return {
            "records": self.records,
            "total_weight": float(self._records.weights.sum()),
            "column": self._records.column,
            "weights": self._records.weight_column,
            "spacing": self.spacing,
            "unit": self._records.unit or None,
            **values,
            "deme_sizes": list(self.kernel.deme_sizes),
            "physical": physical,
            "intervals": self.intervals,
            "resamples": len(self._resampled),
            "set_aside": {reason: len(lines) for reason, lines in self.set_aside.items()},
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_markdown_(self) -> str:
        return summary.as_markdown(self)

    def latex(self) -> str:
        """The table of parameters, with its remarks."""
        return summary.as_latex(self)


def read_kernel(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    weights: str | int | None = None,
    spacing: float = 1.0,
    radial: bool = False,
    decimal: str | None = None,
    seed: int = 0,
) -> Measurement:
    """Read dispersal distances from a CSV, TSV, text or xlsx file.

    column, weights  a name or a number from 1; found by name if left out; weights may be "none"
    spacing          the distance between individuals, in the file's unit
    radial           the distances were measured in a plane, and are projected onto the line
    decimal          "." or ",", for a file that does not show which it uses
    seed             of the bootstrap
    """
    spacing, seed = POSITIVE.number("spacing", spacing), whole_from(0).whole("seed", seed)
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}")
    path = Path(path)
    try:
        records = read_records(read_table(path, decimal), column, weights, decimal, radial)
        classes, on_lattice = _sites(records, spacing, radial)
        kernel = Kernel(on_lattice(np.bincount(classes, records.weights)))
    except (ValueError, OSError) as error:
        raise ValueError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    return Measurement(kernel, spacing, path, records, classes, on_lattice, seed)
