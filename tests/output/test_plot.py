"""A run under its theory: the right one, and only where it holds."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import fwsym
from fwsym.symbols import N, i, n, s

NEUTRAL, TIMES = fwsym.IslandModel(N=5, m=0.2, s=0), np.array([1.0, 10, 100])


@pytest.fixture
def ax():
    return Figure().subplots()


def curves(ax):
    named = {x.get_label().lstrip("_"): [] for x in ax.lines if "(" in x.get_label()}
    for line in ax.lines:
        named.get(line.get_label().lstrip("_"), []).append(line.get_xydata())
    return named


def test_the_bars_and_the_curve_are_those_of_the_run(ax):
    data = fwsym.run(NEUTRAL, times=TIMES, replicas=50, seed=1)
    assert fwsym.plot(data, NEUTRAL, "variance", ax=ax) is ax
    low, high = np.array(ax.containers[0].lines[2][0].get_segments())[..., 1].T
    assert (high + low) / 2 == pytest.approx(data.variance.values)
    assert (high - low) / 2 == pytest.approx(data.variance_stderr.values)
    ((x, y),) = (xy.T for xy in curves(ax)["variance (exact)"])
    assert y == pytest.approx(fwsym.derive(NEUTRAL)["variance"](t=x))
    assert ax.get_xscale() == "log"


def test_each_point_of_a_sweep_has_its_own_theory_from_its_own_start(ax):
    model = fwsym.IslandModel(m=0.2, s=0)
    data = fwsym.sweep(
        model, {"N": [5, 9]}, times=TIMES, replicas=20_000, initial=[2, 0, 5], seed=1
    )
    fwsym.plot(data, model, ax=ax)
    for size, xy in zip((5, 9), curves(ax)["width (exact)"], strict=True):
        own = data.sel(N=size).isel(time=[0, -1])
        assert np.all(abs(xy[[0, -1], 1] - own.width) < 4 * own.width_stderr)


def test_a_formula_ends_with_its_range(ax):
    model = fwsym.IslandModel(N=5, m=0.2)
    data = fwsym.sweep(model, {"s": [0.01, 1]}, times=[10], replicas=10, seed=1)
    fwsym.plot(data, model, "speed", ax=ax)
    assert curves(ax)["speed_weak (asymptotic)"][0][:, 1] == pytest.approx(
        [0.005, np.nan], nan_ok=True
    )
    with pytest.warns(UserWarning, match="no formula for width holds"):
        fwsym.plot(data.sel(s=1), model, ax=ax)
    assert "width (exact)" not in curves(ax)


def test_a_curve_in_time_ends_with_its_range(ax):
    model = NEUTRAL.subs(s=0.1)
    fwsym.plot(fwsym.run(model, times=TIMES, replicas=10, seed=1), model, "displacement", ax=ax)
    ((x, y),) = (xy.T for xy in curves(ax)["displacement_weak (asymptotic)"])
    last, beyond = x[np.isfinite(y)][-1], x[np.isnan(y)][0]
    formula = fwsym.derive(model)["displacement_weak"]
    assert formula(t=last) == pytest.approx(y[x == last].item())
    with pytest.warns(UserWarning, match="reaches"):
        formula(t=beyond)


def test_another_model_is_refused(ax, moran):
    data = fwsym.run(NEUTRAL, times=TIMES, replicas=10, seed=1)
    for model, more, complaint in (
        (NEUTRAL.subs(m=0.3), {}, "this is a run of"),
        (NEUTRAL, {"habitat": fwsym.Box(9)}, "this is a run of"),
        (NEUTRAL, {"variable": "widht"}, "width"),
        (NEUTRAL, {"variable": "speed"}, "single number"),
    ):
        with pytest.raises(ValueError, match=complaint):
            fwsym.plot(data, model, ax=ax, **more)
    one, other = (moran(gain=x).subs(N=5, m=0.2, s=0.1) for x in (1 + s, 1 + s * n[i] / N))
    with pytest.raises(ValueError, match="other rates"):
        fwsym.plot(fwsym.run(one, times=[1], replicas=2), other, ax=ax)
    assert not ax.lines
