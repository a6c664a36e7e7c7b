"""Fronts under selection: the mean field, the islands' speed, its next term, and SFKPP."""

from collections.abc import Callable

import numpy as np

from ...models.built_in import GeometricModel, IslandModel, SfkppModel
from ...models.model import Model
from ...output.sheet import Sheet, finish
from ...output.study import Study
from ...simulate.reference.time_stepping import diffusive_front
from ...theory.theory import derive
from ...theory.validity import beyond_ranges

SMALL_PARAMETERS = (0.2, 0.1, 0.04, 0.02, 0.01, 0.005)
BURN_IN, DURATION = 4, 40  # in units of the settling time σ²/c²


def front_speed(study: Study) -> Sheet:
    sheet, theory, at = Sheet(), derive("meanfield"), {"D": 0.04, "mu": 1}
    main, inset = sheet.axes[0], sheet.inset((0.13, 0.56, 0.38, 0.4))
    strengths, smooth = (
        np.array([0.1, 0.25, 0.5, 1, 2, 3, 4, 6, 8, 10]),
        np.geomspace(0.08, 10, 100),
    )
    for style, label, prefix in ((0, "FKPP", "fkpp_"), (2, "Moran", "")):
        waves = [diffusive_front(at["D"], s, 0 if prefix else s) for s in strengths]
        for axes, name in ((main, "speed"), (inset, "width")):
            stepped = np.array([getattr(wave, name) for wave in waves])
            sheet.points(axes, style, label, strengths, stepped)
            sheet.curve(axes, style, label, smooth, theory[prefix + name](s=smooth, **at))
        gap = np.abs(
            [wave.speed for wave in waves] / theory[prefix + "speed"](s=strengths, **at) - 1
        )
        sheet.findings.append(f"The {label} PDE's speed is within {gap.max():.2%} of the formula.")
    finish(main, "$s$", "speed $c$", legend="lower right")
    finish(inset, "$s$", "width $B$", "log linear", None)
    main.set_ylim(0, 5.6)
    return sheet


@beyond_ranges()  # to show where each formula fails
def speed_against_selection(study: Study) -> Sheet:
    sheet, islands, field, m = Sheet(2), derive("island"), derive("meanfield"), 0.05
    (speed, width), smooth = sheet.axes, np.geomspace(1e-3, 10, 80)
    strengths = np.geomspace(1e-3, 10, study.scale.speed_points)
    for style, N in enumerate((10, 20, 40, 100)):
        runs, label = [], f"$N = {N}$"
        for s in strengths:
            last = study.scale.speed_events / (16 * N**2 * m * (1 + s / 2))
            model, name = IslandModel(N=N, m=m, s=s), f"speed-{N}-{s:.3g}"
            runs.append(
                study.run(
                    name, model, times=[last], replicas=16, burn_in=last / 4, interval=last / 2000
                )
            )
        for axes, name in ((speed, "speed"), (width, "mean_width")):
            sheet.points(
                axes,
                style,
                label,
                strengths,
                *([x[name + end] for x in runs] for end in ("", "_stderr")),
            )
        weak = smooth[N * smooth <= 0.5]
        sheet.curve(
            speed,
            style,
            f"$Nms/2$, N = {N}" if style else "$Nms/2$",
            weak,
            islands["speed_weak"](N=N, m=m, s=weak),
            listed=not style,
        )
        near = smooth[N * m * (N - 1) * smooth / 2 <= 0.3]
        sheet.curve(
            width,
            style,
            rf"$B_\mathrm{{eq}}(1 - x)$, N = {N}" if style else r"$B_\mathrm{eq}(1 - x)$",
            near,
            islands["width_corrected"](N=N, m=m, s=near),
            listed=not style,
        )
    for axes, name in ((speed, "speed"), (width, "width")):
        sheet.curve(
            axes,
            4,
            "mean field, continuum",
            smooth,
            field[name](D=m / 2, mu=1, s=smooth),
            "--",
            listed=True,
        )
    sheet.curve(
        speed,
        5,
        "mean field, lattice",
        smooth,
        field["lattice_speed"](m=m, s=smooth),
        "-.",
        listed=True,
    )
    finish(speed, "$s$", "speed $c$, for $m = 0.05$", "log log", "lower right")
    finish(width, "$s$", r"width $\langle B\rangle$", "log log", "upper right")
    return sheet


def _measure_deficit(study: Study, name: str, neutral: Model, x: float) -> tuple[float, ...]:
    """(1 − c/c₁)/x and the same for the width, each with its standard error."""
    theory = derive(neutral)
    s = x / (1 - theory["speed_corrected"](s=1e-3) / theory["speed_weak"](s=1e-3)) * 1e-3
    first_order, spread = theory["speed_weak"](s=s), theory["variance_long_time"](t=1e30) / 1e30
    settling = spread / first_order**2
    # The time in excursions, a share x of all, has a variance of about 3x per settling time.
    replicas = max(400, int(3 / (x * study.scale.next_term_error**2 * (DURATION - BURN_IN))))
    data = study.run(
        f"next-term-{name}-{x}",
        neutral.subs(s=s),
        times=[DURATION * settling],
        replicas=replicas,
        burn_in=BURN_IN * settling,
        interval=settling / 50,
    )
    found: list[float] = []
    for variable, leading in (("speed", first_order), ("mean_width", theory["width_eq"]())):
        found += [
            (1 - data[variable].item() / leading) / x,
            data[f"{variable}_stderr"].item() / leading / x,
        ]
    return tuple(found)


def next_term(study: Study) -> Sheet:
    sheet, smooth = Sheet(3), np.geomspace(0.004, 0.25, 100)
    speed, deficit, width = sheet.axes
    models = (  # wider fronts cost far more, so they stop at a larger x
        ("islands-2", "islands, $N = 2$, $m = 1$", IslandModel(N=2, m=1), 1),
        ("geometric-0.25", r"geometric, $\lambda = 1/4$", GeometricModel(lam=0.25), 1),
        ("islands-10", "islands, $N = 10$, $m = 0.05$", IslandModel(N=10, m=0.05), 4),
        ("geometric-0.5", r"geometric, $\lambda = 1/2$", GeometricModel(lam=0.5), 4),
    )
    for style, (name, label, model, coarser) in enumerate(models):
        xs = np.array([x for x in SMALL_PARAMETERS if x >= coarser * study.scale.smallest_x])
        c, c_error, B, B_error = np.array([_measure_deficit(study, name, model, x) for x in xs]).T
        sheet.points(speed, style, label, xs, 1 - xs * c, xs * c_error)
        sheet.points(deficit, style, label, xs, c, c_error)
        sheet.points(width, style, label, xs, B, B_error)
        values = ", ".join(
            f"{y:.3f} ± {error:.3f} at {x:g}" for x, y, error in zip(xs, c, c_error, strict=True)
        )
        sheet.findings.append(f"(1 − c/c₁)/x for {model!r}: {values}.")
    for axes in sheet.axes:
        paper, ours = (
            (1 + 0 * smooth, 1 - smooth) if axes is speed else (0 * smooth, 1 + 0 * smooth)
        )
        sheet.curve(axes, 7, "the paper's law", smooth, paper, "--", listed=True)
        sheet.curve(axes, 4, "with the next term", smooth, ours, listed=True)
    x = r"$x = N\ell|s|/2$"
    finish(speed, x, "$c/c_1$", "log linear", "lower left")
    finish(deficit, x, "$(1 - c/c_1)/x$", "log linear", None)
    finish(width, x, r"$(1 - B/B_\mathrm{eq})/x$", "log linear", None)
    return sheet


@beyond_ranges()
def sfkpp_against_islands(study: Study) -> Sheet:
    sheet, m, sizes, last = Sheet(2), 0.25, np.array([1, 2, 3, 5, 8]), 400
    (width, speed), strengths = sheet.axes, np.array([0.03, 0.1, 0.3, 1, 3])
    exact = (
        derive("island")["width"](N=sizes, m=m, t=last),
        derive("sfkpp")["width"](D=m / 2, b=2 / sizes, dx=1, t=last),
    )
    families: tuple[tuple[str, Callable[[int, float], Model]], ...] = (
        ("islands", lambda N, s: IslandModel(N=N, m=m, s=s)),
        ("SFKPP", lambda N, s: SfkppModel(D=m / 2, a=s, b=2 / N, dx=1)),
    )
    for style, (label, model) in enumerate(families):
        runs = [study.run(f"{label}-{N}", model(N, 0), times=[last], replicas=400) for N in sizes]
        sheet.points(
            width,
            2 * style,
            label,
            sizes,
            [x.width.item() for x in runs],
            [x.width_stderr.item() for x in runs],
        )
        sheet.curve(width, 2 * style, label, sizes, exact[style])
        runs = [
            study.run(f"{label}-s{s}", model(8, s), times=[last], replicas=60) for s in strengths
        ]
        sheet.points(
            speed,
            2 * style,
            label,
            strengths,
            [x.speed for x in runs],
            [x.speed_stderr for x in runs],
        )
    weak = np.array([0.02, 0.3])
    sheet.curve(
        speed,
        7,
        "$Nms/2 = 2aD/b$",
        weak,
        derive("island")["speed_weak"](N=8, m=m, s=weak),
        "--",
        listed=True,
    )
    finish(width, "$N$", rf"neutral width at $t = {last}$, $m = {m}$")
    finish(speed, "$s$", "speed, for $N = 8$", "log log")
    return sheet
