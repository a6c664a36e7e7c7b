"""A kernel from measured distances, with bootstrap intervals for its parameters."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..support.inputs import POSITIVE, whole_from
from ..support.progress import announced, progress_bar
from ..typeset.equations import Latex
from ..typeset.text import plain
from . import summary
from .estimation import FEWEST_RESAMPLES, Discretisation, Resamples, are_counts, place, resample
from .kernel import QUANTITIES, Kernel
from .summary import FIRST_VALUES, Interval
from .tables.columns import choose
from .tables.records import Records, read_records
from .tables.table import Form, read_table

DOMINANT_SHARE = 0.5
ROUNDING = 0.05
ACCURACY = 1e-7  # of ℓ and N*; no measurement comes near it

Columns = str | int | Sequence[str | int] | None


@dataclass(frozen=True, repr=False, eq=False)
class Measurement:
    r"""A kernel that was estimated from data, as :func:`fwsym.read_kernel` returns it.

    Attributes
    ----------
    kernel : Kernel
        The kernel, in units of the spacing.
    spacing : float
        The distance between individuals, in the file's unit.

    Examples
    --------
    >>> from pathlib import Path
    >>> import fwsym
    >>> _ = Path("seeds.csv").write_text("distance (m)\n5\n5\n10\n15\n")
    >>> measured = fwsym.read_kernel("seeds.csv", spacing=5)
    >>> low, high = measured.intervals["mean_distance"]
    >>> low < measured.kernel.mean_distance < high
    True
    """

    kernel: Kernel
    spacing: float
    _path: Path
    table: Records
    _discretisation: Discretisation
    _spacing_given: bool
    _seed: int
    _resamples_asked: int | None
    _progress: bool | None

    @property
    def records(self) -> int:
        """The number of distances that were used."""
        return len(self.table.distances)

    @property
    def set_aside(self) -> dict[str, list[int]]:
        """The lines of the file that were not used, by reason."""
        return self.table.set_aside

    @property
    def file_name(self) -> str:
        """Bytes that are not UTF-8 are written as codes, so that any text file can hold it."""
        return self._path.name.encode(errors="surrogateescape").decode(errors="backslashreplace")

    @cached_property
    def _counted(self) -> bool:
        return are_counts(self.table.weights)

    @cached_property
    def resampled(self) -> Resamples:
        with progress_bar(self._progress) as update:
            weights, asked = self.table.weights, self._resamples_asked
            return resample(self.kernel, self._discretisation, weights, self._seed, asked, update)

    @cached_property
    def intervals(self) -> dict[str, Interval]:
        """The 95% bootstrap interval of each parameter in lattice units, or None."""
        # One that does not hold its estimate says nothing of that, and is left out.
        return {x: None if x in self._biased else y for x, y in self._percentiles.items()}

    @cached_property
    def _biased(self) -> list[str]:
        def holds(value: float, low: float, high: float) -> bool:
            return low - 1e-5 * abs(value) <= value <= high + 1e-5 * abs(value)

        found = self._percentiles.items()
        return [x for x, ends in found if ends and not holds(getattr(self.kernel, x), *ends)]

    @cached_property
    def _percentiles(self) -> dict[str, Interval]:
        intervals: dict[str, Interval] = {}
        for quantity in QUANTITIES:
            values = self.resampled.values[quantity.name]
            known = values[np.isfinite(values)]
            exists = len(known) and getattr(self.kernel, quantity.name) is not None
            low, high = np.percentile(known, [2.5, 97.5]) if exists else (0, 0)
            intervals[quantity.name] = (float(low), float(high)) if exists else None
        return intervals

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Choices that were made in reading the file, and warnings about the result."""
        distances, weights = self.table.distances, self.table.weights
        notes = [*self.table.notes, *self._dominance(), *self.kernel.notes]
        noise = np.hypot.reduce((np.sqrt(weights) if self._counted else weights) * distances)
        if distances.min() < 0 and abs(weights @ distances) > 3 * noise:
            notes.append("the signed distances lean to one side; the kernel was made symmetric")
        return (*notes, *self._spacing_notes(), *self._resampling_notes())

    def _spacing_notes(self) -> list[str]:
        distances, weights, notes = self.table.distances, self.table.weights, []
        if not self._spacing_given:
            notes.append(
                f"the default spacing of 1 {self.table.unit or 'unit'} is arbitrary, and the "
                "results depend on it; give the distance between individuals with --spacing"
            )
        if np.average(np.abs(distances) < self.spacing / 2, weights=weights) > 0.25:
            notes.append(
                "over a quarter of the records are under half a spacing, and were moved out to "
                "one; a smaller --spacing would keep them in place"
            )
        elif abs(self._discretisation.rounding) > ROUNDING:
            notes.append(
                f"rounding to whole spacings changes κ² by {self._discretisation.rounding:+.0%}; a "
                "smaller --spacing rounds less"
            )
        troubled = self.kernel.almost_splits or self.kernel.deme_size is None
        if troubled and not self.kernel.weights.all():
            notes.append(
                "distances that are few or rounded leave gaps in the kernel, which distort ℓ and "
                "N*; a larger --spacing closes them"
            )
        return notes

    def _resampling_notes(self) -> list[str]:
        found = self.resampled
        if not found.transformed:
            return [
                f"ℓ, N* and m* have no intervals, which are slow at a reach of "
                f"{len(self.kernel.weights):,} spacings; for them give a larger --spacing, or "
                f"--resamples {FEWEST_RESAMPLES} or more"
            ]
        notes = []
        if biased := [plain(f"${x.symbol}$") for x in QUANTITIES if x.name in self._biased]:
            notes.append(
                f"no interval is given for {', '.join(biased)}: nearly all resamples lie to one "
                "side of the estimate, which is therefore fragile; try a larger --spacing"
            )
        if found.transformed < found.count:
            notes.append(
                f"the intervals of ℓ, N* and m* rest on {found.transformed} resamples; "
                "--resamples sets their number"
            )
        if (split := found.split / found.transformed) > 0.025:
            notes.append(
                f"{split:.0%} of the resamples split the lattice (see --spacing), and are not in "
                "the intervals of ℓ, N* and m*"
            )
        if self.kernel.deme_size and (lost := np.isnan(found.values["deme_size"]).mean()) > 0.025:
            notes.append(f"no island model matches {lost:.0%} of the resamples; N* is fragile")
        return notes

    def _dominance(self) -> list[str]:
        """A warning if 5 records, or a twentieth of them if that is more, carry most of κ²."""
        distances, weights = np.abs(self.table.distances), self.table.weights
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
        r"""Give everything as plain data, as ``fwsym kernel --json`` prints it.

        Returns
        -------
        dict
            The kernel's parameters in lattice units, and under ``physical`` in the file's unit.

        Examples
        --------
        >>> from pathlib import Path
        >>> import fwsym
        >>> _ = Path("seeds.csv").write_text("distance (m)\n5\n5\n10\n15\n")
        >>> measured = fwsym.read_kernel("seeds.csv", spacing=5)
        >>> measured.as_dict()["physical"]["mean_distance"]
        8.75
        """
        values = {x.name: getattr(self.kernel, x.name) for x in QUANTITIES}
        physical = {
            x.name: values[x.name] * self.spacing**x.lengths for x in QUANTITIES if x.lengths
        }
        return {
            "records": self.records,
            "total_weight": float(self.table.weights.sum()),
            "sheet": self.table.sheet,
            "column": ", ".join(self.table.columns),
            "weights": " + ".join(self.table.weight_columns) or None,
            "first_distances": self.table.distances[:FIRST_VALUES].tolist(),
            "first_weights": self.table.weights[:FIRST_VALUES].tolist(),
            "spacing": self.spacing,
            "unit": self.table.unit or None,
            **values,
            "deme_sizes": list(self.kernel.deme_sizes),
            "physical": physical,
            "intervals": self.intervals,
            "resamples": self.resampled.count,
            "set_aside": {reason: len(lines) for reason, lines in self.set_aside.items()},
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_markdown_(self) -> str:
        return summary.as_markdown(self)

    def latex(self) -> str:
        r"""Write the table of parameters, with its remarks.

        Returns
        -------
        str
            LaTeX for a paper.

        Examples
        --------
        >>> from pathlib import Path
        >>> import fwsym
        >>> _ = Path("seeds.csv").write_text("distance (m)\n5\n5\n10\n15\n")
        >>> measured = fwsym.read_kernel("seeds.csv", spacing=5)
        >>> "tabular" in measured.latex()
        True
        """
        return Latex(summary.as_latex(self))


def _listed(name: str, columns: Columns) -> list[str | int]:
    if columns is None:
        return []
    listed = [columns] if isinstance(columns, str) or not np.iterable(columns) else list(columns)
    if not all(isinstance(x, str | int | np.integer) for x in listed):
        raise ValueError(f"{name} must be a name, a number from 1, or a list, not {columns!r}")
    return listed


@announced("reading the table")
def read_kernel(
    path: str | os.PathLike[str],
    *,
    column: Columns = None,
    weights: Columns = None,
    spacing: float | None = None,
    radial: bool = False,
    sheet: str | int | None = None,
    header: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    unit: str | None = None,
    seed: int = 0,
    resamples: int | None = None,
    progress: bool | None = None,
) -> Measurement:
    r"""Estimate a dispersal kernel from a table of measured distances.

    The sheet, header, separator, decimal mark and unit are needed only where the file leaves them
    open. fwsym then stops, and names the option that settles the matter.

    Parameters
    ----------
    path : path
        A CSV, TSV, text or xlsx file, with a distance in each row.
    column : str, int or list, optional
        The column of distances, by name or by number from 1. A list of columns is pooled. By
        default it is found by its name.
    weights : str, int or list, optional
        The column of counts or weights, or "none". A list of columns is summed.
    spacing : float, optional
        The distance between individuals, in the file's unit. The results depend on it, and the
        default of 1 is arbitrary.
    radial : bool, default False
        Whether the distances were measured in a plane, and must be projected onto the line.
    sheet : str or int, optional
        The sheet of a workbook.
    header : int, optional
        The line that has the columns' names, or 0 if there is none.
    separator : {",", ";", "|", ":", "tab", "space", "none"}, optional
        What stands between the columns.
    decimal : {".", ","}, optional
        The decimal mark.
    unit : str, optional
        The unit of every distance, such as "km". Any unit that the file states is then ignored.
    seed : int, default 0
        The seed of the bootstrap.
    resamples : int, optional
        The size of the bootstrap. By default it is 400, or less for the largest inputs.
    progress : bool, optional
        Whether to show progress. By default it shows in a notebook and in a terminal.

    Returns
    -------
    Measurement
        The kernel, confidence intervals for its parameters, and an account of what was read.

    Examples
    --------
    >>> from pathlib import Path
    >>> import fwsym
    >>> _ = Path("seeds.csv").write_text("distance (m)\n5\n5\n10\n15\n")
    >>> measured = fwsym.read_kernel("seeds.csv", spacing=5)
    >>> measured.records, measured.kernel.mean_distance
    (4, 1.75)
    """
    length = 1.0 if spacing is None else POSITIVE.number("spacing", spacing)
    seed = whole_from(0).whole("seed", seed)
    if resamples is not None:
        resamples = whole_from(FEWEST_RESAMPLES, 1e5).whole("resamples", resamples)
    form, path = Form(decimal, separator, header, sheet, unit), Path(path)
    columns, weight_columns = _listed("column", column), _listed("weights", weights)
    try:
        with progress_bar(progress) as update:
            table = read_table(path, form, columns, update)
            choice = choose(table, columns, weight_columns)
            records = read_records(table, choice, form, radial, update)
        discretisation = place(records, length, radial)
        kernel = Kernel(
            discretisation.on_lattice(np.bincount(discretisation.groups, records.weights))
        )
    except (ValueError, OSError) as error:
        raise ValueError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    kernel.accuracy = ACCURACY
    given = spacing is not None
    return Measurement(
        kernel, length, path, records, discretisation, given, seed, resamples, progress
    )
