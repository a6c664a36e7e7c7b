"""What a notebook shows, as far as no kernel is needed."""

import html
import re

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import fwsym
from fwsym.checks.comparisons import Broken, Numeric, Statistical, judge
from fwsym.checks.verdicts import LEGEND, Verdicts
from fwsym.symbols import N, i, n
from fwsym.typeset import terminal, text
from fwsym.typeset.equations import number_latex
from fwsym.typeset.lettering import Lettering, letters

EPIDEMIC = fwsym.gallery.epidemic
# Each of these is in base LaTeX, and in MathJax and KaTeX without any extension.
PORTABLE = {*text.SIGNS, "text", "mathrm", "backslash", "hat", "sim", "vert", "surd"}


def test_a_result_whose_values_are_all_given_shows_its_number():
    speed = fwsym.derive(EPIDEMIC.example, start=EPIDEMIC.start)["lattice_speed"]
    assert r"$$c \approx 1.143$$" in speed._repr_markdown_()
    assert "c ≈ 1.143" in repr(speed)
    assert "≈" not in repr(fwsym.derive(EPIDEMIC.model, start=EPIDEMIC.start)["lattice_speed"])
    assert "≈ 0.666667" in repr(fwsym.derive(fwsym.IslandModel(s=1))["upward_chance"])


def test_a_result_without_a_value_shows_why():
    dying = fwsym.derive(EPIDEMIC.example.subs(r=2), start=EPIDEMIC.start)["lattice_speed"]
    assert "It has no value here" in repr(dying) and "≈" not in repr(dying)


def test_numbers_and_tables_as_latex():
    assert number_latex(1.25e-7, 4) == r"1.25 \times 10^{-7}"
    assert terminal.from_latex(number_latex([[1e20, 2], [-0.0, 1 + 2j]], 3)) == (
        "[1 × 10^20 2; 0 1+2 i]"
    )


def test_a_display_holds_the_source_to_copy():
    result = fwsym.derive(fwsym.IslandModel())["Z_laplace"]
    (source,) = re.findall("<pre[^>]*>(.*)</pre>", result._repr_markdown_())
    assert html.unescape(source) == result.latex()


@pytest.mark.parametrize(
    ("name", "offered", "absent"),
    [
        ("fixation", "give habitat=fwsym.Box", "pair_equation"),
        ("velocity", "'speed_weak'", "'front_diffusion'"),
        ("widht", "did you mean 'width'", "speed"),
        ("F_ST", "start=fwsym.Mixed", "did you mean"),
        ("kappa", "derive('meanfield')", "did you mean"),
        ("extinction_time", "'absorption_time'", "long_time"),
        ("survival", "fwsym.run measures 'survival'", "did you mean"),
    ],
)
def test_an_unknown_name_leads_to_related_results(name, offered, absent):
    with pytest.raises(KeyError) as error:
        fwsym.derive(fwsym.IslandModel())[name]
    assert offered in str(error.value) and absent not in str(error.value)


def test_only_available_results_are_offered():
    theory = fwsym.derive(EPIDEMIC.model, start=EPIDEMIC.start)
    with pytest.raises(KeyError) as error:
        theory["velocity"]
    offered = re.findall(r"'(\w+)'", str(error.value))[1:]
    assert "lattice_speed" in offered and all(x in theory for x in offered)
    assert "speed_weak" not in theory._ipython_key_completions_()


def test_the_table_of_checks_has_its_verdict_first_its_legend_and_each_reason():
    found = [
        Numeric("a sum", "x", 1, 1),
        Statistical("a run", "x", 1.0, 0.001, 2.0, 10**6),
        Statistical("a noisy run", "x", 1.0, 0.1, 1.0, 10**6),
        Broken("a crash", "x", note="it divided by 0"),
    ]
    shown = Verdicts(judge(found))._repr_markdown_()
    assert shown.startswith("**Verdict: failed.**")
    assert LEGEND in shown and "| **failed** | a run |" in shown
    for reason in ("differs by up to 50.00%", "try a larger budget", "it divided by 0"):
        assert reason in shown.partition("| Verdict")[0]


@given(st.text("Δσ²₁µasb_^\\{}$%&#~|<>[] -1é", min_size=1, max_size=6))
def test_any_name_prints_in_commands_that_a_browser_knows(name):
    shown = letters(name)
    assert set(re.findall(r"\\([A-Za-z]+)", shown)) <= PORTABLE
    assert not re.search(r"\\text\{[^{}]*\\|\$", shown)


def test_greek_names_read_as_they_are_written():
    assert [terminal.from_latex(letters(x)) for x in ("Δs", "σ²", "a_b_c")] == ["Δs", "σ²", "a_b_c"]
    root, square = sympy.symbols("σ σ²", positive=True)
    assert terminal.from_latex(Lettering((root, square)).theirs[square]) == "'σ²'"
    model = fwsym.LatticeModel(up=square * (N - n[i]), down=n[i], capacity=N)
    assert "ensuremath" not in model._repr_markdown_()
    title = text.literal_latex("Δs over σ²")
    assert text.markdown(title) == text.plain(title) == "Δs over σ²"
