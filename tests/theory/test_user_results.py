"""A result that a user adds, with public names alone."""

import shutil
from contextlib import suppress

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import fwsym
from fwsym.symbols import N, m, n, p, s, t

from zoo import STONES, crowded

ISLANDS = fwsym.IslandModel(N=5, m=0.2, s=0)
WORDS = {"title": "Mine", "kind": "exact", "holds": "where I say"}


@pytest.fixture(autouse=True)
def forgotten():
    yield
    with suppress(ValueError):
        fwsym.Theory.unregister("mine")


def add(function, **options):
    assert fwsym.Theory.register("mine", **WORDS | options)(function) is function


def test_it_follows_the_rates_of_each_model_and_keeps_its_arguments():
    add(lambda theory: theory["width_eq"]() / 2)
    assert fwsym.derive(fwsym.IslandModel())["mine"].expr == m * (N - 1) / 4
    assert fwsym.derive(STONES)["mine"].expr == m * N / 4
    assert fwsym.derive(ISLANDS)["mine"](N=41) == pytest.approx(2)
    assert list(fwsym.derive(ISLANDS))[-1] == "mine" and "mine" not in fwsym.derive("island")
    fwsym.Theory.unregister("mine")
    assert "mine" not in fwsym.derive(ISLANDS)


def test_it_keeps_the_conditions_and_the_status_of_its_ingredients():
    add(lambda theory: theory["Z_long_time"](p=2) + theory["width"].expr)
    theory = fwsym.derive(ISLANDS)
    mine, times = theory["mine"], np.array([1e3, 1e12])
    assert (mine.kind, mine.neutral_point, mine.arguments) == ("asymptotic", {"s": 0}, ("t",))
    expected = theory["Z_long_time"](p=2, t=times) + theory["width"](t=times)
    assert mine(t=times) == pytest.approx(expected, rel=1e-9)
    with pytest.warns(fwsym.RangeWarning, match="τ/t reaches 44.2"):  # ((0.8 + 2)² + 1)/0.2
        mine(t=1)
    with pytest.warns(fwsym.RangeWarning, match="is the neutral result"):
        mine(t=1e3, s=0.1)
    with pytest.raises(ValueError, match="t must be a finite number above 0"):
        mine(t=0)
    boxed = fwsym.derive(ISLANDS, habitat=fwsym.Box(5))
    assert boxed.unavailable["mine"].endswith(boxed.unavailable["width"])


def test_an_ingredient_at_its_neutral_point_serves_an_expansion():
    add(lambda theory: s * theory["width_eq"](s=0), kind="asymptotic", small={N * s: 0.1})
    mine = fwsym.derive(ISLANDS)["mine"]
    assert mine(s=0.01) == pytest.approx(0.004)
    with pytest.warns(fwsym.RangeWarning, match="reaches 0.5"):
        mine(s=-0.1)


def test_it_may_be_of_a_homogeneous_population():
    add(lambda theory: theory["heterozygosity_eq"](p=0) / theory["heterozygosity_eq"](p=-3))
    theory = fwsym.derive(ISLANDS.with_mutation(0.01))
    within, apart = theory["heterozygosity_eq"](p=[0, 3])
    assert theory["mine"]() == pytest.approx(within / apart)
    with pytest.raises(ValueError, match="without mutation"):
        theory["mine"](nu=0)
    assert "homogeneous population" in fwsym.derive(ISLANDS).unavailable["mine"]


def test_a_typed_formula_is_marked_and_may_be_tied_to_its_rates(moran):
    add(lambda theory: 0.5 * sympy.Symbol("m") * (N - 1), model=fwsym.IslandModel())
    assert fwsym.derive(moran())["mine"].expr == m * (N - 1) / 2
    assert "Quoted, not derived" in repr(fwsym.derive(ISLANDS)["mine"])
    with pytest.raises(KeyError, match="registered for other rates"):
        fwsym.derive(STONES)["mine"]


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda theory: 1 / 0, "ZeroDivisionError"),
        (lambda theory: "m / 2", "what it returns"),
        (lambda theory: theory["widht"](), "did you mean 'width'"),
        (lambda theory: theory["mine"](), "built from itself"),
        (lambda theory: sympy.Symbol("K"), "K, which is no parameter"),
        (lambda theory: theory["width_eq"](s=0.1), "holds at s = 0"),
        (lambda theory: theory["Z_long_time"]().subs(p, 2), "its range depends on p"),
    ],
)
def test_a_faulty_function_costs_only_its_own_result(function, reason):
    add(function)
    theory = fwsym.derive(ISLANDS)
    with pytest.raises(ValueError, match=reason):
        theory["mine"]
    assert theory["width_eq"]() == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("width", {}, "is a built-in result"),
        ("alpha", {}, "is a built-in result"),
        ("a b", {}, "must be one word"),
        ("mine", {"kind": "exakt"}, "did you mean 'exact'"),
        ("mine", {"observable": "widht"}, "did you mean 'width'"),
        ("mine", {"title": r"\input{x}"}, "plain words"),
        ("mine", {"holds": None}, "a few words"),
        ("mine", {"small": [s]}, "must map formulas"),
        ("mine", {"small": {s: -1}}, "above 0"),
        ("mine", {"model": "island"}, "expected a model"),
    ],
)
def test_bad_arguments_are_refused_at_once(name, options, message):
    with pytest.raises(ValueError, match=message):
        fwsym.Theory.register(name, **WORDS | options)
    with pytest.raises(ValueError, match="unknown result of yours"):
        fwsym.Theory.unregister(name)


@given(st.text("aZ 9_%-.,'()/=\\{}$", min_size=1, max_size=12))
def test_a_title_stays_text_or_is_refused(title):
    try:
        add(lambda theory: m, title=title)
    except ValueError:
        assert not title.strip() or set(title) & set("\\{}$")
    else:
        assert f"mine: {title} (" in repr(fwsym.derive(ISLANDS)["mine"])


def test_plot_and_speed_find_it_by_its_observable():
    add(lambda theory: 2 * theory["width"](), observable="width")
    data = fwsym.run(ISLANDS, times=[1, 10], replicas=5, seed=1)
    lines = {x.get_label(): x for x in fwsym.plot(data, ISLANDS, ax=Figure().subplots()).lines}
    assert lines["mine (exact)"].get_ydata() == pytest.approx(
        2 * lines["width (exact)"].get_ydata()
    )
    add(lambda theory: 3 * theory["speed_weak"](), observable="speed")
    last = fwsym.speed(ISLANDS.subs(s=1), rtol=0.2, seed=1, progress=False).theories[-1]
    assert (last.name, last.value, last.holds) == ("mine", pytest.approx(1.5), False)


@pytest.mark.slow
@pytest.mark.parametrize(("factor", "status"), [(1, "passed"), (1.1, "failed")])
@pytest.mark.parametrize(
    ("model", "where", "observable", "formula"),
    [
        (ISLANDS, {}, "Y", lambda theory: theory["Y"]()),
        (ISLANDS.subs(N=1, s=0.5), {}, "speed", lambda theory: m * s / 2),
        (
            fwsym.LatticeModel(events=crowded(n, 1.2, 1, 0.5), scale=10),
            {"start": fwsym.Patch([10])},
            "total",
            lambda theory: 10 * sympy.exp(t / 5),
        ),
    ],
    ids=["pairs", "speed", "branching"],
)
def test_check_holds_it_against_a_simulation(model, where, observable, formula, factor, status):
    add(lambda theory: factor * formula(theory), observable=observable)
    verdicts = fwsym.check(model, **where)
    assert [x.status for x in verdicts if any(y.endswith("mine") for y in x.results)] == [status]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_a_model_file_brings_it_to_the_command_line_and_the_report(cli, tmp_path):
    (tmp_path / "own.py").write_text(
        "import fwsym\n"
        "model = fwsym.IslandModel()\n"
        "@fwsym.Theory.register('half_width', title='50% of B_eq, τ', kind='exact',\n"
        "    holds='at rest')\n"
        "def half(theory):\n"
        "    return theory['width_eq']() / 2\n",
        encoding="utf-8",
    )
    assert cli("eval", "own.py", "half_width", "N=5", "m=0.2", cwd=tmp_path).stdout == "0.2\n"
    assert "Wrote report/report.pdf" in cli("report", "own.py", cwd=tmp_path).stderr
    assert "island.half_width" in (tmp_path / "report/results.tex").read_text(encoding="utf-8")
