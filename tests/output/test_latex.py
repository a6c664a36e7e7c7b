import shutil
import subprocess

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import fwsym
from fwsym.derivations.catalogue import TOPICS
from fwsym.output import documents
from fwsym.symbols import N, i, m, n
from fwsym.typeset.text import literal_latex

from helpers import (
    named_result,
)

needs_tex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
HOSTILE = r"\input{/nowhere}%$&#^_~{ λ é 漢"


def pdflatex(folder, body):
    source = (
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}"
    )
    (folder / "paper.tex").write_text(source, encoding="utf-8")
    return subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "paper.tex"],
        cwd=folder,
        capture_output=True,
        text=True,
        errors="replace",
    )


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("island.width_eq", r"B_{\mathrm{eq}} = \frac{m \left(N - 1\right)}{2}"),
        ("island.alpha", r"\alpha = \frac{1 - m}{N m}"),
        ("geometric.deme_size", r"N^\star = \frac{2 + \lambda}{1 - \lambda}"),
        ("meanfield.speed", r"c = 2 \sqrt{\mu D s \left(1 + s\right)}"),
        ("island.Z_long_time", r"\left(1 - \frac{m \left(N - 1\right) + p}{\sqrt{\pi m t}}\right)"),
        ("island.mean_equation", r"\frac{d \left\langle n_{i} \right\rangle}{dt}"),
        ("island.Z", r"\sqrt{y_{\omega}} \sqrt{4 + y_{\omega}}"),  # one root would move the cut
        ("island.Z_laplace", r"\hat{Z}_p(\omega)"),
    ],
)
def test_equations_read_as_a_physicist_writes_them(name, latex):
    assert latex in named_result(name).latex()


def test_a_long_equation_is_broken_to_the_width_asked_for():
    result = named_result("island.pair_equation")
    assert result.latex(width=40).count(r"\\") > result.latex(width=120).count(r"\\") > 0


@given(st.text())
def test_users_text_holds_no_command_of_its_own(words):
    escaped = literal_latex(words)
    for ours in ("#", "$", "%", "&", "_", "{", "}"):
        escaped = escaped.replace("\\" + ours, "")
    assert not set(escaped) & set("#$%&_~\n")
    assert escaped.count("{") == escaped.count("}")


@needs_tex
@pytest.mark.parametrize("encoding", ["OT1", "T1"])
def test_every_character_compiles_in_an_authors_paper(tmp_path, encoding):
    codes = [*range(0x600), *range(0x1E00, 0x2300), 0xDCFF, 0x1F600]
    words = "\n".join(literal_latex(chr(code)) for code in codes)
    fonts = rf"\fontencoding{{{encoding}}}\fontfamily{{lmr}}\selectfont "
    finished = pdflatex(tmp_path, fonts + words)
    assert finished.returncode == 0, finished.stdout[-2000:]
    assert literal_latex("Þúfa, Dvořák") == "Thúfa, Dvořák"


@pytest.mark.slow
@needs_tex
def test_an_author_can_place_any_result_by_name(tmp_path):
    results = [result for topic in TOPICS for result in fwsym.derive(topic).values()]
    (tmp_path / "results.tex").write_text(documents.results_tex(results), encoding="utf-8")
    placed = "\n".join(rf"\fwsymequation{{{x.name}}} $\fwsymrhs{{{x.name}}}$" for x in results)
    finished = pdflatex(tmp_path, r"\input{results}" + placed + r"\eqref{fwsym:island.width_eq}")
    assert finished.returncode == 0, finished.stdout[-2000:]
    assert (
        "No result is called nonsense"
        in pdflatex(tmp_path, r"\input{results}$\fwsym{nonsense}$").stdout
    )


@needs_tex
@pytest.mark.slow
def test_the_report_of_a_model_with_a_hostile_name_compiles(tmp_path, moran):
    model = moran(
        n[i] + sympy.Symbol(HOSTILE, positive=True) * (n[i - 1] + n[i + 1] - 2 * n[i]) / 2
    )
    verdicts = fwsym.report(model.subs(N=2, s=0, **{HOSTILE: 0.5}), output=tmp_path, progress=False)
    assert verdicts.passed, verdicts
    assert (tmp_path / "report.pdf").exists()
    assert r"\input{/nowhere}" not in (tmp_path / "report.tex").read_text(encoding="utf-8")


@pytest.mark.slow
def test_without_tex_the_report_says_how_to_get_the_pdf(tmp_path, monkeypatch, capsys, moran):
    monkeypatch.setenv("PATH", "")
    fwsym.report(moran(gain=1 + m * n[i] / N), output=tmp_path)
    assert "install TeX" in capsys.readouterr().err
    assert "does not close" in (tmp_path / "report.tex").read_text(encoding="utf-8")
