"""Equal rates give equal results, and where a result holds is the same for all who ask."""

import warnings
from dataclasses import replace

import pytest
from matplotlib.figure import Figure

import fwsym
from fwsym import Box, Mixed, Patch, Step
from fwsym.derivations.catalogue import TOPICS
from fwsym.derivations.conditions import Condition
from fwsym.derivations.registry import RESULTS
from fwsym.output.report import main_results
from fwsym.runs.datasets import OF_A_FRONT, OF_A_WAVE, OF_AN_ENDING, OF_ANY_POPULATION, OF_FIXATION
from fwsym.symbols import N, i, n

VALUES = {"N": 10, "m": 0.3, "s": 0.01}


@pytest.mark.parametrize(
    "where",
    [
        {},
        {"start": Patch([1, 2])},
        {"habitat": Box(6, walls=True)},
        pytest.param({"start": Step(behind=0, ahead=N)}, marks=pytest.mark.slow),
        pytest.param({"start": Mixed(0.3), "habitat": Box(6)}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_islands_have_every_result_of_their_rates(moran, where):
    built_in, own = (fwsym.derive(x.subs(VALUES), **where) for x in (fwsym.IslandModel(), moran()))
    assert own.unavailable.items() <= built_in.unavailable.items()
    for name in set(own) - {"boundary"}:  # the paper measures that one in units of m
        assert (built_in[name].expr, built_in[name].kind) == (own[name].expr, own[name].kind)
    assert len(own) >= 7


def test_the_islands_mean_field_speed_is_that_of_the_papers_equation():
    theory = fwsym.derive(fwsym.IslandModel())
    printed = fwsym.derive("meanfield")["speed"](D=0.25, mu=1, s=0.02)
    assert theory["mean_field_speed"](N=1e6, m=0.5, s=0.02) == pytest.approx(printed, rel=1e-9)
    assert theory["mean_field_speed"].name == "island.mean_field_speed"
    assert "mean_field_speed" not in fwsym.derive("island")  # a topic is a section of the paper


def test_a_kernel_has_the_mean_field_of_the_same_rates_as_events(moran):
    events = moran(parent=(3 * (n[i - 1] + n[i + 1]) + n[i - 2] + n[i + 2]) / 8, capacity=1)
    models = (fwsym.KernelModel(fwsym.Kernel([3, 1]), s=0.05), events.subs(s=0.05))
    with pytest.warns(fwsym.RangeWarning, match="η reaches"):
        kernel, own = (fwsym.derive(x)["mean_field_width"]() for x in models)
    assert kernel == pytest.approx(own, rel=1e-8)


@pytest.mark.parametrize("name", ["lattice_speed", "front_diffusion", "tip_growth"])
def test_a_kernel_has_no_wave_on_the_lattice(name):
    geometric = fwsym.GeometricModel(lam=0.3, s=0.1)
    for model in (geometric, geometric.with_mutation(0.01)):
        with pytest.raises(ValueError, match="needs events of a finite reach"):
            fwsym.derive(model)[name]


def test_the_public_classes():
    theory = fwsym.derive(fwsym.IslandModel(N=20, m=0.05))
    assert isinstance(theory, fwsym.Theory) and isinstance(theory["width"], fwsym.Result)
    assert issubclass(fwsym.RangeWarning, UserWarning)
    assert (theory["width"].observable, theory["offset"].observable) == ("width", "")
    for name, arguments in (("speed_weak", {"s": 1}), ("width", {"s": 0.1, "t": 1})):
        with pytest.warns(fwsym.RangeWarning):
            theory[name](**arguments)
    with pytest.raises(KeyError, match="needs the unbounded line") as refusal:
        fwsym.derive(fwsym.IslandModel(), habitat=Box(4))["mean_field_speed"]
    assert isinstance(refusal.value, ValueError)


@pytest.mark.parametrize("effect", ["fails", "misleads"])
def test_one_more_condition_reaches_derive_speed_plot_and_report(monkeypatch, effect):
    model = fwsym.IslandModel(N=2, m=0.5)
    data = fwsym.sweep(model, {"s": [0.1, 0.2]}, times=[5], replicas=5, seed=1)

    def answers():
        found = fwsym.speed(model.subs(s=0.2), rtol=0.2, seed=1, progress=False)
        labels = fwsym.plot(
            data, model, "speed", ax=Figure().subplots()
        ).get_legend_handles_labels()
        return found, (
            "speed_weak" in [x.name for x in found.theories if x.holds],
            "speed_weak (asymptotic)" in labels[1],
            "speed_weak" in main_results(fwsym.derive(model)),
        )

    assert answers()[1] == (True, True, True)
    never = Condition("never", lambda problem: False, "is not for you. Really", effect)
    old = RESULTS["speed_weak"]
    new = replace(old, conditions=(*old.conditions, never))
    monkeypatch.setitem(TOPICS["island"].definitions, "speed_weak", new)
    found, verdicts = answers()
    assert verdicts == (False, False, False)
    if effect == "fails":
        assert fwsym.derive(model).unavailable["speed_weak"] == "is not for you. Really"
        assert found.unavailable["speed_weak"].endswith("is not for you. Really")
    else:
        assert found.theories[0].reason == "it is not for you. Really"
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert fwsym.derive(model)["speed_weak"](s=0.1) == pytest.approx(0.05)


def test_every_observable_is_a_variable_of_a_run():
    named = {x.observable for x in RESULTS.values()} - {""}
    assert "speed" in named and named <= {
        *OF_A_FRONT,
        *OF_ANY_POPULATION,
        *OF_AN_ENDING,
        *OF_FIXATION,
        *OF_A_WAVE,
    }
    assert {x.form_of for x in RESULTS.values()} - {""} <= set(RESULTS)
