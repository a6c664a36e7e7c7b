"""The island model at a glance: its width and its speed, in theory and simulated."""

import numpy as np
from matplotlib.figure import Figure

from ..models.built_in import IslandModel
from ..theory.collection import derive
from .pictures import front_history, picture_of
from .sheet import Sheet, finish
from .study import Study

MODEL = IslandModel(N=10, m=0.2)
PICTURED = MODEL.subs(s=0.05)


def one_front(study: Study) -> Figure:
    return picture_of(front_history(PICTURED, 1000, study.seed_of("one front")))


def width_and_speed(study: Study) -> Sheet:
    sheet, neutral = Sheet(2), MODEL.subs(s=0)
    (width, speed), theory = sheet.axes, derive(MODEL)
    times, smooth = np.geomspace(1, 1000, 13), np.geomspace(1, 1000, 100)
    data = study.run("overview", neutral, times=times, replicas=1000)
    sheet.points(width, 0, "simulation", times, data.width, data.width_stderr)
    sheet.curve(width, 2, "exact", smooth, theory["width"](t=smooth), listed=True)
    sheet.curve(
        width, 7, r"$B_\mathrm{eq}$", smooth, theory["width_eq"]() + 0 * smooth, "--", listed=True
    )
    finish(width, "$t$ (generations)", r"width $\langle B\rangle$, at $s = 0$", "log linear")

    strengths = np.array([0.004, 0.008, 0.012, 0.016, 0.02])
    runs = [
        study.run(f"overview-{s}", MODEL.subs(s=s), times=[300 / s], burn_in=60 / s, replicas=32)
        for s in strengths
    ]
    measured = ([x[name].item() for x in runs] for name in ("speed", "speed_stderr"))
    sheet.points(speed, 0, "simulation", strengths, *measured)
    for style, name, label in (
        (7, "speed_weak", "first order"),
        (2, "speed_corrected", "next term"),
    ):
        weak = np.linspace(0, strengths[-1], 41)
        weak = weak[np.isfinite(theory[name].function.error_at(s=weak))]
        sheet.curve(speed, style, label, weak, theory[name](s=weak), listed=True)
    finish(speed, "advantage $s$", "speed $c$ (demes a generation)")
    speed.locator_params(nbins=5)
    return sheet
