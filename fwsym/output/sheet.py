"""A figure that remembers what is drawn on it, so that its data can be saved beside it."""

import csv
import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..kernels.kernel import binned
from ..kernels.measured import Measurement
from ..support.files import replace
from ..typeset.text import plain

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
COLOURS = ("#000000", "#009E73", "#D55E00", "#0072B2", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
MARKERS = "osD^v<>p"


class Sheet:
    """Panels in a row. `findings` are sentences on what the figure's data show."""

    def __init__(self, panels: int = 1) -> None:
        self.figure = Figure(figsize=(1.6 + 3.5 * panels, 3.6), layout="constrained")
        self.axes: list[Axes] = list(self.figure.subplots(1, panels, squeeze=False)[0])
        self.findings: list[str] = []
        self._rows: list[tuple[Any, ...]] = []
        if panels > 1:
            for letter, axes in zip("abc", self.axes, strict=False):
                axes.set_title(f"({letter})", loc="left", fontsize=10)

    def inset(self, bounds: tuple[float, float, float, float]) -> Axes:
        axes = self.axes[0].inset_axes(bounds)
        axes.tick_params(labelsize=7)
        self.axes.append(axes)
        return axes

    def _keep(self, axes: Axes, kind: str, label: str, *columns: Any) -> None:
        rows = zip(*np.broadcast_arrays(*map(np.asarray, columns)), strict=True)
        self._rows += [
            ("abcd"[self.axes.index(axes)], kind, plain(label).lstrip("_"), *row) for row in rows
        ]

    def points(
        self, axes: Axes, style: int, label: str, x: Any, y: Any, stderr: Any = np.nan
    ) -> None:
        """Simulated values, with bars of one standard error."""
        self._keep(axes, "simulation", label, x, y, stderr)
        look: dict[str, Any] = {
            "color": COLOURS[style],
            "marker": MARKERS[style],
            "markersize": 3.5,
            "mfc": "none",
        }
        axes.errorbar(x, y, stderr, label=label, linestyle="none", elinewidth=0.7, mew=0.8, **look)

    def curve(
        self,
        axes: Axes,
        style: int,
        label: str,
        x: Any,
        y: Any,
        dashes: str = "-",
        listed: bool = False,
    ) -> None:
        """A theoretical line, which is in the legend only if `listed`."""
        self._keep(axes, "theory", label, x, y, np.nan)
        axes.plot(x, y, dashes, color=COLOURS[style], linewidth=1, label=label if listed else None)

    def save(self, stem: Path, write: Callable[[Path, bytes], None] = replace) -> None:
        """As PDF and PNG, with the plotted numbers as CSV."""
        table, pdf, png = files_of(stem)
        rows = io.StringIO()
        csv.writer(rows).writerows([("panel", "kind", "series", "x", "y", "stderr"), *self._rows])
        write(table, rows.getvalue().encode())
        write(png, as_bytes(self.figure, png.suffix))
        self.figure.set_layout_engine("none")  # it is laid out now, which takes half the time
        write(pdf, as_bytes(self.figure, pdf.suffix))


def as_bytes(figure: Figure, suffix: str) -> bytes:
    content, metadata = io.BytesIO(), {"CreationDate": None} if suffix == ".pdf" else {}
    figure.savefig(content, format=suffix[1:], dpi=130, metadata=metadata)
    return content.getvalue()


def literal_label(words: str) -> str:
    """Any text for matplotlib, which reads dollar signs as mathematics, and lacks some letters."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    drawn = (x if font.get_char_index(ord(x)) else f"U+{ord(x):04X}" for x in words)
    return "".join(drawn).replace("$", r"\$")


def files_of(stem: Path) -> list[Path]:
    """What saving a sheet writes."""
    return [stem.with_suffix(suffix) for suffix in (".csv", ".pdf", ".png")]


def finish(
    axes: Axes, x: str, y: str, scales: str = "linear linear", legend: str | None = "best"
) -> None:
    """Label and scale a panel."""
    small = 10 if axes.get_subplotspec() else 8
    axes.set_xlabel(x, fontsize=small, labelpad=1)
    axes.set_ylabel(y, fontsize=small, labelpad=1)
    axes.set(**dict(zip(("xscale", "yscale"), scales.split(), strict=True)))
    if legend:
        axes.legend(loc=legend, fontsize=7, frameon=False, handletextpad=0.4)  # type: ignore[call-overload]


def kernel_sheet(measurement: Measurement) -> Sheet:
    sheet, weights, spacing = Sheet(2), measurement.kernel.weights, measurement.spacing
    edges, shares = binned(weights, 24)
    middle, seen = np.sqrt(edges[:-1] * (edges[1:] - 1)), shares > 0
    sheet.points(
        sheet.axes[0], 3, "m(k)", spacing * middle[seen], (shares / np.diff(edges) / 2)[seen]
    )
    carried = np.cumsum(weights * np.arange(1.0, len(weights) + 1) ** 2)
    sites = np.unique(np.geomspace(1, len(weights), 400).round().astype(int))
    sheet.curve(sheet.axes[1], 3, "share of κ²", spacing * sites, carried[sites - 1] / carried[-1])
    column = literal_label(", ".join(measurement.table.columns))
    finish(sheet.axes[0], column, "$m(k)$", "log log", None)
    finish(sheet.axes[1], column, r"share of $\kappa^2$ up to this distance", "log linear", None)
    sheet.figure.suptitle(literal_label(measurement.file_name), fontsize=10)
    return sheet
