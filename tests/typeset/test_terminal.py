"""What a terminal shows: mathematics, rounded numbers and estimates of the time."""

import re
import sys
from decimal import Decimal

import pytest
import sympy
from hypothesis import example, given, settings
from hypothesis import strategies as st
from sympy.parsing import sympy_parser

import fwsym
from fwsym.cli.algebra import evaluate
from fwsym.derivations.core.derivation import equation
from fwsym.simulate.native import interrupts
from fwsym.support import progress
from fwsym.symbols import N, i, m, n, s, t
from fwsym.typeset.equations import plain
from fwsym.typeset.text import with_error

LETTERS = {x.name: x for x in (N, m, s, t)}
POINT = dict(zip(LETTERS.values(), map(sympy.Rational, ("7", "3/11", "5/13", "17/3")), strict=True))
LEAVES = st.sampled_from([*LETTERS.values(), *map(sympy.Rational, ("2", "12", "3/4"))])


def grown(parts):
    pairs = st.tuples(parts, parts)
    powers = st.sampled_from([*map(sympy.Rational, ("2", "11", "-1", "-3", "1/2", "-3/2")), s - 1])
    return st.one_of(
        pairs.map(lambda x: x[0] + x[1]),
        pairs.map(lambda x: x[0] * x[1]),
        pairs.map(lambda x: x[0] / x[1]),
        pairs.map(lambda x: (x[0] - x[1] / 19) ** 2),
        st.tuples(parts, powers).map(lambda x: x[0] ** x[1]),
    )


def read(shown):
    """As a physicist would, who takes a/b c for a/(b c)."""
    assert not re.search(r"/[\w²]+ [\w(√]", shown)
    text = re.sub("[²³⁴⁵⁶⁷⁸⁹]", lambda x: f"^{'²³⁴⁵⁶⁷⁸⁹'.index(x[0]) + 2}", " ".join(shown.split()))
    text = re.sub(r"√(\d+)", r"√(\1)", text).replace("√", "sqrt").replace("·", "*")
    rules = (sympy_parser.convert_xor, sympy_parser.implicit_multiplication)
    return sympy.parse_expr(text, dict(LETTERS), (*sympy_parser.standard_transformations, *rules))


@settings(max_examples=100)
@given(st.recursive(LEAVES, grown, max_leaves=7))
@example((N + m) / (s * t))
def test_a_formula_reads_back_as_itself(formula):
    shown = plain(equation("c", formula)).partition(" = ")[2]
    assert float(read(shown).subs(POINT)) == pytest.approx(float(formula.subs(POINT)))


def test_results_are_as_tidy_as_their_latex():
    theory = fwsym.derive("island")
    assert "V(t) = m t (1 - 2 (N - 1) √(m)/√(π t))" in repr(theory["variance_long_time"])
    assert "d⟨n_i⟩/dt = (m/2) ⟨n_{i+1} + n_{i-1} - 2 n_i⟩" in repr(theory["mean_equation"])
    lines = repr(theory["pair_equation"]).splitlines()[1:]
    assert len(lines) > 2
    assert all(len(line) < 100 and not set(line) & set("*\\") for line in lines)


@pytest.mark.parametrize("name", ["a_b c", "x{y}^2", r"\frac", "50% & up"])
def test_a_users_name_stays_text(name):
    rate = sympy.Symbol(name, positive=True) * n[i]
    model = fwsym.LatticeModel(events=[fwsym.Event(rate, {n[i]: +1})], scale=1)
    assert name in repr(fwsym.derive(model, start=fwsym.Patch([1]))["mean_equation"])


@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e3), st.integers(-20, 20))
def test_a_mean_ends_where_its_error_does(mean, stderr, power):
    shown = with_error(mean * 10.0**power, stderr * 10.0**power)
    first, second, exponent = re.fullmatch(r"\(?(\S+) ± ([\d.]+)(?:\)e(.*))?", shown).groups()
    unit = 10.0 ** (int(exponent or 0) - power)
    assert abs(float(first) * unit - mean) <= 0.051 * stderr
    assert abs(float(second) * unit - stderr) <= 0.051 * stderr
    assert Decimal(first).as_tuple().exponent == Decimal(second).as_tuple().exponent
    assert len(second.replace(".", "").strip("0")) <= 2


def test_eval_labels_its_rows_for_people_and_leaves_scripts_their_numbers(monkeypatch, capsys):
    evaluate("island.width_eq", ["N=3,11", "m=0.2"])
    assert capsys.readouterr() == ("0.2\n1\n", "")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    evaluate("island.width_eq", ["N=3,11", "m=0.2"])
    assert capsys.readouterr() == ("N=3   0.2\nN=11  1\n", "")


def test_an_estimate_leaves_out_compiling(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(interrupts.time, "monotonic", lambda: now[0])
    monkeypatch.setattr(interrupts, "_pauses", [])
    with progress.progress_bar(True) as update:
        with interrupts.paused():
            now[0] += 100
        now[0] += 10
        update(0.25, "simulating")
        now[0] += 10
        update(1 + 1e-15, "simulating")
    assert re.findall("about (.*) s left", capsys.readouterr().err) == ["30", "0"]
