"""Theory over simulation for any one model."""

from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ..models.habitats import Box
from ..models.model import Model
from ..models.starts import Start
from ..runs.processes import population_of, process_of
from ..theory.collection import derive
from ..theory.of_models import without_selection
from .pictures import lasting_history, picture_of
from .sheet import COLOURS, Sheet, finish, literal_label
from .study import Study

EVENTS, REPLICAS, PILOT = 3e8, 2000, 16
LIFETIMES, HISTORIES = 40, 100  # that a population is followed for, and how often


def _affordable_time(study: Study, model: Model) -> float:
    """The estimate of the work takes the front to settle, so a pilot looks whether it does."""
    process = process_of(model)
    longest = EVENTS / (REPLICAS * process.work())
    for last in min(longest, 1e4) / 2.0 ** np.arange(10, -1, -1):
        pilot = study.run("pilot", model, times=[last], replicas=PILOT)
        if pilot.events.item() > 2 * longest * process.activity():
            break
    return float(last)


def front_sheet(study: Study, model: Model) -> tuple[Sheet, float]:
    """Its neutral width and variance where they are solved, its displacement; and the last time."""
    sheet, theory, last = Sheet(3), derive(model), _affordable_time(study, model)
    times, smooth = np.geomspace(last / 1000, last, 16), np.geomspace(last / 1000, last, 100)
    data = study.run("model", model, times=times, replicas=REPLICAS)
    for axes, name in zip(sheet.axes, ("width", "variance", "displacement"), strict=True):
        sheet.points(axes, 0, "the model", times, data[name], data[f"{name}_stderr"])
    if "variance" in theory:
        neutral = without_selection(model)
        selected = neutral.parameters != model.parameters
        data = study.run("neutral", neutral, times=times, replicas=REPLICAS) if selected else data
        solved = ("width", "variance") if data.events.any() else ()  # or nothing moves at all
        for axes, name in zip(sheet.axes, solved, strict=False):
            if selected:
                sheet.points(
                    axes, 2, "without selection", times, data[name], data[f"{name}_stderr"]
                )
            sheet.curve(
                axes,
                2,
                "exact, without selection",
                smooth,
                derive(neutral)[name](t=smooth),
                listed=True,
            )
    if "displacement_weak" in theory:
        smooth = smooth[np.isfinite(theory["displacement_weak"].function.error_at(t=smooth))]
        sheet.curve(
            sheet.axes[2],
            3,
            "first order in selection, in its range",
            smooth,
            theory["displacement_weak"](t=smooth),
            listed=True,
        )
    is_conserved = model.rates.noise == 0 or not data.variance.any()
    for axes, label, scales in zip(
        sheet.axes,
        ("width", "$V$", r"$\langle U\rangle$"),
        ("log linear", "log linear" if is_conserved else "log log", "linear linear"),
        strict=True,
    ):
        finish(axes, "$t$ (generations)", label, scales)
    return sheet, last


def population_figures(
    study: Study, model: Model, start: Start | None, habitat: Box | None
) -> tuple[Sheet, Figure, str]:
    """The totals of any population over its mean field, and one history with its caption.

    The run is lengthened step by step, for as long as it stays affordable and sound.
    """
    process = population_of(model, start, habitat)
    where: dict[str, Any] = {"start": start, "habitat": habitat}
    longest = LIFETIMES * process.capacity / process.turnover
    last = min(longest / 32, EVENTS / HISTORIES / process.work())

    def ensemble(end: float, **options: Any) -> xr.Dataset:
        return study.run("model", model, times=np.linspace(0, end, 17), **where, **options)

    data = ensemble(last, replicas=HISTORIES)
    with suppress(ValueError):  # it explodes later
        while last < longest and data.attrs["events"] < EVENTS / 30:
            data, last = ensemble(2 * last, replicas=HISTORIES), 2 * last
    sheet, smooth = Sheet(), np.linspace(0, last, 100)
    try:
        field = study.run("field", model, times=smooth, method="deterministic", **where)
    except ValueError:  # its rates have no value between whole counts, or its kernel is too wide
        field = None
    for number, name in enumerate(process.rules.species):
        own = {"species": name} if "species" in data.dims else {}
        style, label, measured = number % len(COLOURS), literal_label(name), data.sel(own)
        sheet.points(sheet.axes[0], style, label, data.time, measured.total, measured.total_stderr)
        if field is not None:
            sheet.curve(
                sheet.axes[0],
                style,
                f"{label}, mean field",
                smooth,
                field.total.sel(own),
                listed=True,
            )
    finish(sheet.axes[0], "$t$", "individuals" if habitat else "individuals, less the background")
    history, shown = lasting_history(model, last, study.seed, progress=False, **where)
    return sheet, picture_of(history), shown
