"""Neutral fronts: the islands' width, mean shape and variance, and the geometric kernel's pairs."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ...models.built_in import GeometricModel, IslandModel
from ...output.sheet import Sheet, finish
from ...output.study import Study
from ...support.inputs import Array
from ...theory.theory import derive

PARAMETERS = ((20, 0.05), (40, 0.05), (20, 0.2), (40, 0.2))
WINDOW = 1000
AGREEMENT = 0.1  # an empirical claim counts as supported if it holds to this fraction


def _steady(study: Study, N: int, m: float) -> tuple[xr.Dataset, float]:
    """Long runs after equilibrium, and the equilibrium width."""
    replicas, last = study.scale.steady
    width = derive("island")["width_eq"](N=N, m=m)
    # B takes the values j/N², so each bin holds a whole number of them.
    bins = (np.arange(61) * np.ceil(width * N**2 / 6) - 0.5) / N**2
    data = study.run(
        f"steady-{N}-{m}",
        IslandModel(N=N, m=m, s=0),
        times=[last],
        replicas=replicas,
        burn_in=last / 100,
        interval=study.scale.steady_interval,
        profile=WINDOW,
        width_bins=np.maximum(bins, 0),
    )
    return data, width


def _tail(data: xr.Dataset) -> tuple[Array, Array, Array]:
    """The bins from where p(B) has fallen to a fifth of its peak, while they are well measured."""
    density, error = data.width_density.values, data.width_density_stderr.values
    past = (np.arange(len(density)) > density.argmax()) & (density < density[1:].max() / 5)
    kept = past & (np.cumsum(past & ~(error < density / 5)) == 0)
    return data.width_bin.values[kept], density[kept], error[kept]


def _verdict(deviation: float, stderr: float) -> str:
    if deviation - 2 * stderr > AGREEMENT:
        return "not supported"
    return "supported" if deviation <= AGREEMENT and stderr <= AGREEMENT else "inconclusive"


def _decay_rate(B: Array, density: Array, error: Array) -> tuple[float, float]:
    """With a standard error that takes the bins as independent, and so is rough."""
    fit, covariance = np.polyfit(B, np.log(density), 1, w=density / error, cov="unscaled")
    return -fit[0], np.sqrt(covariance[0, 0])


def front_width(study: Study) -> Sheet:
    sheet, width = Sheet(2), derive("island")["width"]
    (mean, spread), (replicas, last) = sheet.axes, study.scale.width
    times, smooth = np.geomspace(1, last, 26), np.geomspace(1, last, 200)
    for style, (N, m) in enumerate(PARAMETERS):
        label = f"$N = {N}$, $m = {m}$"
        data = study.run(
            f"width-{N}-{m}", IslandModel(N=N, m=m, s=0), times=times, replicas=replicas
        )
        sheet.points(mean, style, label, times, data.width, data.width_stderr)
        sheet.curve(mean, style, f"exact, {label}", smooth, width(N=N, m=m, t=smooth))
        steady, _ = _steady(study, N, m)
        seen = steady.isel(width_bin=steady.width_density > 1.5 * steady.width_density_stderr)
        sheet.points(
            spread, style, label, seen.width_bin, seen.width_density, seen.width_density_stderr
        )
        B, density, error = _tail(steady)
        if len(B) < 6:
            sheet.findings.append(f"Exponential tail of p(B) at N = {N}, m = {m}: too few samples.")
            continue
        fit = np.polyfit(B, np.log(density), 1, w=np.minimum(density / error, 30))
        sheet.curve(spread, style, f"exponential fit, {label}", B, np.exp(np.polyval(fit, B)))
        halves = np.array_split(range(len(B)), 2)
        (near, stderr), (far, more) = (_decay_rate(B[x], density[x], error[x]) for x in halves)
        verdict = _verdict(abs(far / near - 1), np.hypot(stderr, more) / near)
        sheet.findings.append(
            f"Exponential tail of p(B) at N = {N}, m = {m}: {verdict}. Over "
            f"{np.log10(density[0] / density[-1]):.1f} decades, the decay rate is {near:.3f} ± "
            f"{stderr:.3f} in the nearer half and {far:.3f} ± {more:.3f} in the farther."
        )
    finish(mean, "$t$ (generations)", r"$\langle B\rangle$", "log linear", "upper left")
    finish(spread, "$B$", "$p(B)$", "linear log", None)
    return sheet


def _thinned(last: int) -> Array:
    return np.unique(np.geomspace(1, last, 36).round().astype(int))


def front_shape(study: Study) -> Sheet:
    sheet, collapsed, scaled = Sheet(3), [], np.array([2, 4, 8])
    (plain, collapse, tail), tails = sheet.axes, []
    for style, (N, m) in enumerate(PARAMETERS):
        (data, width), label = _steady(study, N, m), f"$N = {N}$, $m = {m}$"
        weight = data.profile * (1 - data.profile)
        error = abs(1 - 2 * data.profile) * data.profile_stderr
        distance = data.offset - 1  # the deme after the integer part of U is the half-full one
        for axes, unit in ((plain, 1), (collapse, width)):
            shown = abs(distance / unit) <= (20 if unit == 1 else 10)
            sheet.points(axes, style, label, distance[shown] / unit, weight[shown], error[shown])
        far = _thinned(WINDOW - 2)
        both, stderr = (
            np.mean([x.sel(offset=1 + side * far) for side in (1, -1)], axis=0)
            for x in (weight, error)
        )
        seen = both > np.maximum(1.5 * stderr, 1e-9)
        sheet.points(tail, style, label, far[seen], both[seen], stderr[seen])
        sheet.curve(tail, style, f"B_eq/2i, {label}", far, width / (2 * far), "--")
        collapsed.append([np.interp(scaled * width, far, x * far) / width for x in (both, stderr)])
        # Beyond √(mt) the tail has had no time to form.
        formed = (far >= 5 * width) & (far <= np.sqrt(m * study.scale.steady[1]) / 10)
        if formed.sum() >= 3:
            ratio, blur = ((2 * far * x / width)[formed].mean() for x in (both, stderr))
            tails.append((ratio, blur))
            exponent = -np.polyfit(np.log(far[formed]), np.log(both[formed]), 1)[0]
            sheet.findings.append(
                f"Tail B_eq/2i at N = {N}, m = {m}: {_verdict(abs(ratio - 1), blur)}. For i from "
                f"{far[formed][0]} to {far[formed][-1]} the exponent is {exponent:.2f}, and β is "
                f"{ratio:.2f} ± {blur:.2f} of B_eq/2i."
            )
    if tails:
        ratio, blur = np.mean(tails, axis=0)[0], np.linalg.norm(tails, axis=0)[1] / len(tails)
        sheet.findings.append(
            f"Tail B_eq/2i, pooled over these {len(tails)}: {_verdict(abs(ratio - 1), blur)}. "
            f"β is {ratio:.2f} ± {blur:.2f} of B_eq/2i."
        )
    heights, blurs = np.swapaxes(collapsed, 0, 1)
    spreads = np.abs(heights / heights.mean(axis=0) - 1).max(axis=0)
    sheet.findings.append(
        f"Collapse in i/B_eq: {_verdict(spreads.max(), (blurs / heights).max())}. At "
        "i/B_eq = 2, 4 and 8 the four curves lie "
        f"within {', '.join(f'{x:.0%}' for x in spreads)} of their mean."
    )
    finish(plain, "$i$", r"$\beta_i$", legend="upper right")
    finish(collapse, r"$i/B_\mathrm{eq}$", r"$\beta_i$", legend=None)
    finish(tail, "$i$", r"$\beta_i$ (dashed: $B_\mathrm{eq}/2i$)", "log log", None)
    return sheet


def variance(study: Study) -> Sheet:
    sheet, (replicas, last) = Sheet(), study.scale.variance
    times, exact = np.linspace(0, last, 21), derive("island")["variance"]
    for style, m in enumerate((0.05, 0.1, 0.15, 0.25)):
        data = study.run(
            f"variance-{m}", IslandModel(N=10, m=m, s=0), times=times, replicas=replicas
        )
        sheet.points(sheet.axes[0], style, f"$m = {m}$", times, data.variance, data.variance_stderr)
        sheet.curve(
            sheet.axes[0],
            style,
            f"exact, m = {m}" if style else "exact",
            times,
            exact(N=10, m=m, t=times),
            listed=not style,
        )
        sheet.curve(
            sheet.axes[0],
            style,
            f"$mt$, m = {m}" if style else "$mt$",
            times,
            m * times,
            "--",
            listed=not style,
        )
    finish(sheet.axes[0], "$t$ (generations)", "$V$, for $N = 10$")
    return sheet


def _guide(sheet: Sheet, axes: Axes, times: Array, height: float) -> None:
    sheet.curve(axes, 7, r"$\propto 1/\sqrt{t}$", times, height / np.sqrt(times), "--", listed=True)


def second_moment(study: Study) -> Sheet:
    sheet, (replicas, last), gaps = Sheet(), study.scale.second_moment, (1, 2, 4, 8)
    main, inset = sheet.axes[0], sheet.inset((0.64, 0.64, 0.33, 0.33))
    model = GeometricModel(lam=0.5, s=0)
    theory, times, smooth = derive(model), np.geomspace(0.1, last, 25), np.geomspace(0.1, last, 200)
    data = study.run("second-moment", model, times=times, replicas=replicas, separations=gaps)
    for style, p in enumerate(gaps):
        # Z_p − U has the same mean as Z_p, without the noise of the front's wandering.
        measured, error = (p - data.Y.sel(p=p)) / 2, data.Y_stderr.sel(p=p) / 2
        for axes, final in ((main, 0), (inset, theory["Z_eq"](p=p))):
            sheet.points(axes, style, f"$p = {p}$", times, measured - final, error)
            sheet.curve(axes, style, f"exact, p = {p}", smooth, theory["Z"](p=p, t=smooth) - final)
    _guide(sheet, inset, smooth[smooth > 10], 9)
    finish(main, "$t$ (generations)", r"$Z_p$, for $\lambda = 1/2$", "log linear", "lower left")
    finish(inset, "$t$", r"$Z_p - Z_p(\infty)$", "log log", None)
    main.set_ylim(-2.1, 0.7)
    return sheet


def kink_count(study: Study) -> Sheet:
    sheet, (replicas, last), theory = Sheet(2), study.scale.kinks, derive("geometric")
    (count, approach), times, smooth = (
        sheet.axes,
        np.geomspace(0.1, last, 20),
        np.geomspace(0.1, 1e3, 200),
    )
    for style, lam in enumerate((0.25, 0.33, 0.4, 0.5, 0.55, 0.6, 0.66, 0.75)):
        data = study.run(
            f"kinks-{lam}", GeometricModel(lam=lam, s=0), times=times, replicas=replicas
        )
        label, exact, final = (
            rf"$\lambda = {lam}$",
            theory["width"](lam=lam, t=smooth),
            theory["width_eq"](lam=lam),
        )
        sheet.points(count, style, label, times, data.width, data.width_stderr)
        sheet.curve(count, style, f"exact, {label}", smooth, exact)
        sheet.points(approach, style, f"_{label}", times, final - data.width, data.width_stderr)
        sheet.curve(approach, style, f"exact, {label}", smooth, final - exact)
    _guide(sheet, approach, smooth[smooth > 10], 110)
    finish(count, "$t$ (generations)", "$Y_1$", "log linear", "upper left")
    finish(approach, "$t$ (generations)", r"$Y_1(\infty) - Y_1$", "log log", "lower left")
    return sheet
