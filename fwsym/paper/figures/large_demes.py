"""The speed from one individual a site to 1e12, and the passage from pulled to pushed."""

import numpy as np
import sympy
from matplotlib.axes import Axes

from ...derivations.core.symbols import N, i, m, n, s
from ...models.built_in import IslandModel
from ...models.lattice import LatticeModel
from ...output.sheet import Sheet, finish
from ...output.study import Study
from ...support.inputs import Array
from ...theory.result import Result
from ...theory.theory import derive
from ...theory.validity import beyond_ranges

VALUES = {"m": 0.5, "s": 0.1}
SETTLED, LAST = 400, 1200  # the variance grows steadily between these times


def _cooperators() -> LatticeModel:
    """Moran demes whose mutants grow as s·u(1 − u)(1 + Bu)."""
    share, boost = n[i] / N, sympy.Symbol("B", nonnegative=True)
    pool = (1 - m) * share + m * (n[i - 1] + n[i + 1]) / (2 * N)
    up = (N - n[i]) * (pool + s * share * (1 + boost * share))
    return LatticeModel(up=up, down=n[i] * (1 - pool), capacity=N).subs(**VALUES)


def _in_its_range(
    sheet: Sheet,
    axes: Axes,
    style: int,
    label: str,
    result: Result,
    sizes: Array,
    factor: float = 1,
) -> None:
    """Solid where the result claims to hold, and dotted elsewhere."""
    values, holds = factor * result(N=sizes), np.isfinite(result.function.error_at(N=sizes))
    sheet.curve(axes, style, f"{label}, beyond its range", sizes, values, ":")
    sheet.curve(axes, style, label, sizes[holds], values[holds], listed=True)


def _against_size(study: Study, sheet: Sheet, axes: Axes) -> None:
    model, smooth = IslandModel().subs(**VALUES), np.geomspace(1.5, 1e12, 200)
    sizes = [1, 2, 4, 10, 30, 100, 300, *(10**x for x in (3, 4, 5, 6, 8, 10, 12))]
    found = [study.speed(f"islands-{x}", model.subs(N=x)) for x in sizes]
    sheet.points(axes, 0, "simulation", sizes, [x.speed for x in found], [x.stderr for x in found])
    theory = derive(model)
    _in_its_range(sheet, axes, 1, "weak selection", theory["speed_weak"], np.geomspace(1, 30, 60))
    _in_its_range(sheet, axes, 2, r"cut-off, $L = \ln N$", theory["speed_cutoff"], smooth)
    _in_its_range(sheet, axes, 3, "its next order", theory["speed_cutoff_next"], smooth[smooth > 3])
    sheet.curve(
        axes, 7, "infinite demes", smooth, theory["lattice_speed"](N=smooth), "--", listed=True
    )
    finish(axes, "$N$", "speed of the islands", "log linear", "lower right")
    axes.set_ylim(0, 0.37)


def _against_cooperation(study: Study, sheet: Sheet, axes: Axes) -> None:
    model, smooth, boosts = _cooperators(), np.linspace(0, 8, 33), np.arange(9)
    theory = derive(model)
    for style, power in ((4, 3), (0, 9)):
        found = [study.speed(f"B-{power}-{x}", model.subs(N=10**power, B=x)) for x in boosts]
        sheet.points(
            axes,
            style,
            f"$N = 10^{power}$",
            boosts,
            [x.speed for x in found],
            [x.stderr for x in found],
        )
    sheet.curve(
        axes, 3, "the lattice's wave", smooth, theory["lattice_speed"](B=smooth), listed=True
    )
    sheet.curve(
        axes, 7, "its tip alone", smooth, theory["linear_speed"](B=smooth), "--", listed=True
    )
    fine = np.linspace(1.5, 5.5, 41)
    kinds = theory["front_class"](B=fine)
    edges = [0, *(fine[kinds < x].max() + 0.05 for x in (1, 2)), 8]
    axes.axvspan(edges[1], edges[2], color="0.93", zorder=0)
    for name, left, right in zip(
        ("pulled", "semi-\npushed", "fully pushed"), edges, edges[1:], strict=False
    ):
        axes.text(
            (left + right) / 2,
            0.03,
            name,
            ha="center",
            fontsize=7,
            transform=axes.get_xaxis_transform(),
        )
    finish(axes, "cooperation $B$", "speed", legend="upper left")
    axes.set_ylim(0.25, None)


def _fluctuations(study: Study, sheet: Sheet, axes: Axes) -> None:
    sizes, smooth = [10**x for x in (3, 4, 6, 8)], np.geomspace(1e3, 1e8, 60)
    for style, boost in ((2, 0), (1, 3), (3, 8)):
        model, found = _cooperators().subs(B=boost), []
        for size in sizes:
            data = study.run(
                f"wandering-{boost}-{size}",
                model.subs(N=size),
                times=[SETTLED, LAST],
                replicas=study.scale.wandering_replicas,
                method="leap",
            )
            found.append([np.diff(data.variance).item(), data.variance_stderr[-1].item()])
        rates, errors = np.transpose(found) / (LAST - SETTLED)
        sheet.points(axes, style, f"$B = {boost}$", sizes, rates, errors)
        theory = derive(model)
        if (exponent := theory["noise_exponent"]()) == 0:
            _in_its_range(sheet, axes, style, "wandering", theory["wandering"], smooth)
        elif exponent == 1:
            _in_its_range(sheet, axes, style, "$2D_f$", theory["front_diffusion"], smooth, 2)
        else:
            slope = rates[0] * (smooth / sizes[0]) ** -exponent
            sheet.curve(
                axes, style, rf"slope $-\alpha = {-exponent:.2f}$", smooth, slope, "--", listed=True
            )
    finish(axes, "$N$", "growth of the variance", "log log", "lower left")


@beyond_ranges()  # to show where each formula fails
def speed_and_noise(study: Study) -> Sheet:
    sheet = Sheet(3)
    for draw, axes in zip(
        (_against_size, _against_cooperation, _fluctuations), sheet.axes, strict=True
    ):
        draw(study, sheet, axes)
    return sheet
