"""Whole derivations: every step holds, an error in any one is caught, and they can be read."""

import pickle
import re
import shutil
import subprocess

import networkx
import pytest
import sympy
from graphs import random_weights, unequal_demes
from hypothesis import given, settings
from hypothesis import strategies as st

import fwsym
from fwsym import Box, Event, Mixed, OneMutant, Patch, Step, gallery
from fwsym.derivations.catalogue import TOPICS
from fwsym.derivations.core import nodes
from fwsym.derivations.core.deduction import in_order
from fwsym.derivations.core.derivation import equation
from fwsym.derivations.registry import RESULTS
from fwsym.numeric.deductions import outcome
from fwsym.symbols import N, i, j, m, n, p
from fwsym.theory import derivation as presentation
from fwsym.typeset.equations import expression_latex

from zoo import (
    BRUSSELATOR,
    COOPERATORS,
    PLANE,
    SQUARE,
    THREE_TYPES,
    A,
    B,
    hops,
    logistic,
    stepping_stones,
)

slow = pytest.mark.slow
TWO_STEPS = {(1,): m / 3, (-1,): m / 3, (2,): m / 6, (-2,): m / 6}
RICKER = fwsym.LatticeModel(up=3 * n[i - 1] * sympy.exp(-n[i] / N), down=n[i], scale=N)
IMMIGRATION = fwsym.LatticeModel(
    events=[Event(m * N, {n[i]: +1}), *logistic().rates.events], scale=N
)
KITE = fwsym.Network(networkx.Graph([(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (4, 0), (4, 5)]))
UNEQUAL = fwsym.Network(random_weights(3, 3), fields={"K": [2, 1, 2]})


def of_gallery(name, **more):
    entry = getattr(gallery, name)
    network = entry.habitat if isinstance(entry.habitat, fwsym.Network) else None
    return fwsym.derive(entry.model, start=entry.start, **{"habitat": network} | more)


def closure_of(name, closure, habitat=None):
    model = getattr(gallery, name).model
    return fwsym.derive(model, start=Mixed(0.3), habitat=habitat).closure(closure)


def in_a_box(model, side, start=None):
    return fwsym.derive(model, start=start or OneMutant(), habitat=Box(side))


THEORIES = {
    **{x: lambda x=x: fwsym.derive(x) for x in TOPICS},
    **{x: lambda x=x: of_gallery(x) for x in gallery.__all__},
    "ring": lambda: of_gallery("stepping_stone_mutation", habitat=Box(3)),
    "torus": lambda: of_gallery("stepping_stone_plane", habitat=Box(4, 3)),
    "swaps": lambda: fwsym.derive(stepping_stones(swaps=True), start=Mixed(0.3)),
    "two steps": lambda: fwsym.derive(stepping_stones(TWO_STEPS, (0, 0))),
    "mutating kernel": lambda: fwsym.derive(fwsym.GeometricModel().with_mutation(0.01)),
    "rough start": lambda: fwsym.derive(fwsym.IslandModel(N=4), initial=[1, 3]),
    "flat front": lambda: fwsym.derive(PLANE, start=Step()),
    "logistic wave": lambda: fwsym.derive(logistic(), start=Step()),
    "logistic plane": lambda: fwsym.derive(logistic(SQUARE)),
    "no formula": lambda: fwsym.derive(RICKER, start=Mixed(1)),
    "quadratic state": lambda: fwsym.derive(IMMIGRATION, start=Mixed(1)),
    "thresholds": lambda: of_gallery("brusselator").thresholds("b"),
    "invasion": lambda: of_gallery("predator_prey").thresholds("b"),
    "few states": lambda: in_a_box(fwsym.IslandModel(N=1), 3),
    "few neutral states": lambda: in_a_box(fwsym.IslandModel(N=3, s=0), 1),
    "few restless states": lambda: in_a_box(fwsym.IslandModel(N=1).with_mutation(0.1), 2),
    "few states of two types": lambda: in_a_box(THREE_TYPES.subs(N=1), 3, OneMutant(B, {A: 1})),
    "Moran deme": lambda: in_a_box(fwsym.IslandModel(), 1),
    "deme of cooperators": lambda: in_a_box(COOPERATORS, 1, Patch([2])),
    "mutating deme": lambda: in_a_box(fwsym.IslandModel().with_mutation(0.1), 1),
    "filling deme": lambda: in_a_box(fwsym.IslandModel().with_mutation(0.1, 0), 1),
    "logistic deme": lambda: in_a_box(logistic(), 1),
    "unequal demes": lambda: fwsym.derive(
        unequal_demes().subs(nu=0), start=OneMutant(at=1), habitat=UNEQUAL
    ),
    "searched threshold": lambda: of_gallery("brusselator", habitat=Box(9)).thresholds("b"),
    "pairs": lambda: closure_of("contact_process", "pair"),
    "threshold of triples": lambda: closure_of("contact_process", "cluster").thresholds("b"),
    "pairs in the plane": lambda: closure_of("q_voter", "pair", Box(9, 9)),
    "pairs by degrees": lambda: closure_of("q_voter", "pair", KITE),
    "sites by degrees": lambda: closure_of("contact_process", "mean_field", KITE),
    "normal demes": lambda: closure_of("dominance", "normal"),
    "log-normal deme": lambda: fwsym.derive(IMMIGRATION, start=Mixed(1), habitat=Box(1)).closure(
        "lognormal"
    ),
}
QUICK = ("meanfield", "deme", "kinks", "thresholds", "predator_prey", "pairs")


def each_theory(*quick):
    cases = [x if x in quick else pytest.param(x, marks=slow) for x in THEORIES]
    return pytest.mark.parametrize("label", cases)


@each_theory("island", "sfkpp", *QUICK)
def test_every_step_of_every_result_holds(label):
    theory = THEORIES[label]()
    for name, result in theory.items():
        derivation = theory.derivation(name)
        assert set(derivation.outcomes.values()) <= {"passed", "definition"}, name
        assert derivation.steps[-1].equation == equation(
            result.derivation.left, result.derivation.right
        )
        assert "#" not in repr(derivation)
        assert len(set(derivation.steps)) == len(derivation.steps), name


@slow
def test_those_theories_have_every_result():
    found = {x.definition.derive for make in THEORIES.values() for x in make().values()}
    assert [name for name, x in RESULTS.items() if x.derive not in found] == []


def spoilt(right):
    """With one term, of one entry, a fifth too large; for each entry that is not 0."""
    if isinstance(right, sympy.Tuple | sympy.MatrixBase):
        entries = list(right)
        rebuild = (
            sympy.Tuple
            if isinstance(right, sympy.Tuple)
            else lambda *x: right.func(*right.shape, x)
        )
        for place, entry in enumerate(entries):
            for wrong in spoilt(entry):
                yield rebuild(*entries[:place], wrong, *entries[place + 1 :])
    elif right.is_Piecewise and isinstance(right.args[0].expr, sympy.Tuple):
        yield from (sympy.Piecewise((x, right.args[0].cond)) for x in spoilt(right.args[0].expr))
    elif right != 0:
        terms = [x for x in sympy.Add.make_args(right) if not x.has(nodes.Remainder)]
        yield right + max(terms, key=sympy.default_sort_key) / 5


def is_caught(derivation, step, wrong):
    result, planted = derivation.result, {step: equation(step.left, wrong)}
    setting = result.function.subject.rates, result.definition.is_homogeneous
    suspects = (x for x in derivation.deductions if step in in_order([x]))
    return any(outcome(x, *setting, planted) == "failed" for x in suspects)


@each_theory(*QUICK)
def test_an_error_in_any_step_fails(label):
    theory, tried, survivors = THEORIES[label](), set(), []
    for derivation in map(theory.derivation, theory):
        for step in derivation.outcomes.keys() - tried:
            tried.add(step)
            survivors += [
                f"{derivation.result.name}: {step.left} = {x}"
                for x in spoilt(step.right)
                if not is_caught(derivation, step, x)
            ]
    assert tried
    assert not survivors, "\n".join(survivors)


def undefined_symbols(derivation):
    """Those that an equation holds, though no earlier text or left side has shown them."""
    lettering, rates = derivation.result.lettering, derivation.result.function.subject.rates
    seen, known = "", {*rates.parameters, *rates.axes, *(x.label for x in rates.species)}
    for step in derivation.steps:
        left, right = step.equation.args
        seen += " ".join(re.findall(r"\$[^$]*\$", step.text)) + expression_latex(left, lettering)
        seen += " y A " if right.has(nodes.Fourier) else ""  # its display defines them
        shown = right.replace(lambda x: isinstance(x, nodes.Measured), lambda _: sympy.S.One)
        letters = {
            expression_latex(x, lettering).rstrip("'")
            for x in shown.free_symbols - known
            if x.is_Symbol and not x.is_Indexed and not x.is_integer
        }
        letters |= {lettering.ours(x.letter) for x in shown.atoms(nodes.FrontSum)}
        yield from (x for x in letters if x not in seen and re.split(r"[_^(]", x)[0] not in seen)


@each_theory("island", *QUICK)
def test_each_symbol_is_defined_before_its_use(label):
    theory = THEORIES[label]()
    found = {name: set(undefined_symbols(theory.derivation(name))) for name in theory}
    assert not set().union(*found.values()), found


def test_a_derivation_has_only_what_it_needs():
    theory = fwsym.derive("island")
    sides = [str(x.equation.lhs) for x in theory.derivation("width_long_time").steps]
    stages = [
        "W^+",
        "Mean(n[i + p]*n[i])",
        "Rate(Z(p))",
        "H_p",
        "omega*H_hat",
        r"\hat{R}",
        r"\hat{B}",
    ]
    places = [next(k for k, x in enumerate(sides) if stage in x) for stage in stages]
    assert places == sorted(places)
    assert not any("V" in x for x in sides)
    assert len(theory.derivation("mean_equation").steps) == 2


def test_a_step_that_fails_is_marked_and_warned_of(monkeypatch):
    monkeypatch.setattr(presentation, "_outcome", lambda *_: "failed")
    with pytest.warns(UserWarning, match="fails its check"):
        derivation = fwsym.derive("deme").derivation("fixation")
    assert "failed its check" in derivation.latex()
    assert "Every equation was checked" not in repr(derivation)


def test_results_made_to_order_have_derivations():
    theory = fwsym.derive(fwsym.IslandModel())
    words = {"title": "Half", "kind": "exact", "holds": "always"}
    fwsym.Theory.register("half", **words)(lambda x: x["width"](m=0.5) / 2)
    try:
        own = fwsym.derive(fwsym.IslandModel())["half"]
        made = (
            theory.moment_equation(n[i] ** 2 * n[j]),
            theory.sum_equation(p + 1),
            theory.long_time("width", order=3),
        )
        for result in (*made, own):
            assert set(theory.derivation(result).outcomes.values()) <= {"passed", "definition"}
    finally:
        fwsym.Theory.unregister("half")
    assert repr(pickle.loads(pickle.dumps(theory.derivation("width_eq")))) == repr(
        theory.derivation("width_eq")
    )
    with pytest.raises(KeyError, match="width"):
        theory.derivation("widht")


@settings(max_examples=6)
@given(
    st.lists(
        st.tuples(st.integers(0, 2), st.integers(-1, 1), st.sampled_from([1, 2])),
        min_size=1,
        max_size=3,
    )
)
def test_the_steps_hold_for_random_events(draws):
    births = [Event(N * (n[i + gap] / N) ** power, {n[i]: size}) for power, gap, size in draws]
    model = fwsym.LatticeModel(
        events=[*births, Event(n[i] ** 3 / N**2, {n[i]: -1}), *hops(n, m)], scale=N
    )
    theory = fwsym.derive(model, start=Mixed(1))
    for name in ("pair_equation", "fokker_planck_equation", "mean_field_equation", "spectrum"):
        assert set(theory.derivation(name).outcomes.values()) <= {"passed", "definition"}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
@pytest.mark.parametrize(
    "label",
    [
        "thresholds",
        *(pytest.param(x, marks=slow) for x in ("kernel", "torus", "brusselator", "names")),
    ],
)
def test_the_latex_compiles_alone(label, tmp_path):
    odd = {BRUSSELATOR.rates.parameters[0]: sympy.Symbol("D#1 & 5%", positive=True)}
    renamed = fwsym.LatticeModel(events=BRUSSELATOR.rates.subs(odd).events, scale=N)
    theory = fwsym.derive(renamed) if label == "names" else THEORIES[label]()
    for name in list(theory)[-3:]:
        (tmp_path / "alone.tex").write_text(theory.derivation(name).latex(), encoding="utf-8")
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "alone.tex"]
        log = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, errors="replace"
        )
        assert log.returncode == 0, log.stdout[-800:]
        assert "undefined" not in log.stdout
        assert "Overfull" not in log.stdout


def test_the_command_line_prints_it(cli):
    assert "π(u_0) = " in cli("show", "deme.fixation", "--derivation").stdout
