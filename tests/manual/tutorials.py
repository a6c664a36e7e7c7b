"""What each tutorial claims. A function runs in the notebook's kernel, after its last cell.

Its parameters are the notebook's variables, and its name is the notebook's without the number.
"""

import numpy as np
import sympy

import fwsym


def tour(theory, data, verdicts):
    exact = theory["width"](N=20, m=0.2, t=data.time)
    assert np.all(abs(data.width - exact) < 5 * data.width_stderr)
    assert verdicts.passed


def moment_equations(theory, data, predicted, pair, p):
    assert np.all(abs(data.displacement - predicted) <= 5 * data.displacement_stderr)
    assert theory["boundary"].expr == -sympy.KroneckerDelta(p, 0)
    assert fwsym.symbols.s in pair.expr.free_symbols - theory["Z_equation"].expr.free_symbols


def neutral_front(theory, data, at, printed):
    last = data.isel(time=-1)
    assert abs(last.width - theory["width"](**at, t=1000)) < 5 * last.width_stderr
    assert abs(last.width - printed(1000)) > 10 * last.width_stderr
    assert abs(last.variance - theory["variance"](**at, t=1000)) < 5 * last.variance_stderr
    uniform, exact = (theory[x](**at, p=3, t=1000) for x in ("Z_uniform", "Z"))
    assert np.isclose(uniform, exact, rtol=1e-3)


def mean_field(theory, data, exact, few, lattice):
    assert np.isclose(theory["kappa"](s=1e12), 15 / 16)
    assert np.all((0.979 * exact < theory["kappa"](s=few)) & (theory["kappa"](s=few) < exact))
    assert np.all(np.diff(data.speed) > 0)
    assert theory["speed"](D=0.025, mu=1, s=1) < data.speed[-1] < lattice


def selection(ratios, errors, xs, field, islands):
    assert ratios[0] < 1 - 10 * errors[0]
    assert abs(ratios[0] - (1 - xs[0])) < 2 * xs[0] ** 2 * np.log(1 / xs[0]) + 5 * errors[0]
    noise = np.hypot(field.speed_stderr[1], islands.speed_stderr[1])
    assert abs(field.speed[1] - islands.speed[1]) < 5 * noise
    assert field.speed[-1] < 0.8 * islands.speed[-1]


def kernels(theory, measured, lam, grouped, error, islands):
    low, high = measured.intervals["deme_size"]
    assert abs(measured.kernel.deme_size - theory["deme_size"](lam=lam)) < high - low
    assert sympy.simplify(theory["deme_size"].expr - (3 * theory["mean_distance"].expr - 1)) == 0
    assert abs(grouped[-1] - islands.width[-1]) < 5 * np.hypot(error[-1], islands.width_stderr[-1])


def your_own_model(theory, verdicts, data, caught, N, m, far):
    at = {"m": 0.2, "m_2": 0.1, "s": 0.01}
    assert verdicts.passed
    assert "speed_corrected" not in theory
    assert any("mean_field_speed needs" in str(x.message) for x in caught)
    assert sympy.expand(theory["width_eq"].expr - (N - 1) * (m + 4 * far) / 2) == 0
    assert theory["mean_field_pushed"](a=[0, 2.5], **at).tolist() == [0, 1]
    assert data.speed[-1] > 1.2 * theory["mean_field_linear_speed"](a=0, **at)
    assert np.isclose(data.speed[-1], theory["mean_field_speed"](a=12, **at), rtol=0.1)


def events(front, exact, ring, chance):
    assert np.all(abs(front.width - exact) < 5 * front.width_stderr)
    assert abs(ring.fixation - chance) < 5 * ring.fixation_stderr


def speed(measured, derived, error):
    assert abs(measured - derived) < 4 * error


def isolation_by_distance(runs, near, data, theory, times):
    for run, its_theory in runs.values():
        gap = run.heterozygosity - its_theory["heterozygosity_eq"](p=near)
        assert np.all(abs(gap) < 5 * run.heterozygosity_stderr)
    gap = data.heterozygosity - theory["heterozygosity"](p=1, t=times)
    assert np.all(abs(gap) < 5 * data.heterozygosity_stderr)


def surfing(fates, islands, ring, history, ancestors, x, data, loss):
    exact = fwsym.derive(islands, **ring)["fixation_time"](s=fates.s)
    assert np.all(abs(fates.fixation_time - exact) < 5 * fates.fixation_time_stderr)
    assert history["B"][0].sum() == 1 and history["B"][-1].sum() > 1000
    assert abs(x[ancestors.argmax()]) < 2
    assert abs(data.diversity_loss - loss) < 4 * data.diversity_loss_stderr < 0.7 * loss


def networks(data, predicted, exact, weak, ratios):
    assert np.all(abs(data.unlike - predicted) < 5 * data.unlike_stderr)
    assert np.all(abs(exact - weak) < 0.03 * np.ptp(weak))
    assert np.isclose(ratios["ring"], 8 / 3) and ratios["complete graph"] < 0


def closures(thresholds, clusters, far, close):
    assert np.all(np.diff([*thresholds, 3.29785]) > 0)
    assert round(1 - thresholds[-1] / 3.29785, 2) == 0.08 and len(clusters[10].unknowns) == 528
    assert abs(far.table["mean_error"].iloc[-1]) < 0.01
    assert thresholds[5] < 2.9 < thresholds[-1]
    assert close.table["mean_error"].loc["n", "cluster 6"] > 1
