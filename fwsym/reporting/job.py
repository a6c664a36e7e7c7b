"""The main job: derive, check, draw and typeset."""

import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from ..checks.table import Verdicts
from ..derivations.nodes import InverseLaplace
from ..figures.study import REPORT, Study
from ..files.outputs import Outputs, claim, keep_aside
from ..models.habitats import Box
from ..models.model import Model, require_model
from ..models.starts import Start
from ..runs.execution import worker_count
from ..support.inputs import whole_from
from ..theory.result import Result
from . import documents, paper
from .own import Subject, own_parts
from .pdf import NoPdf, compile_pdf, has_tex

MEANS = r"Time is in generations, and $\langle\cdot\rangle$ is the mean over realisations."
INVERSE = r"$\mathcal{L}^{-1}$ inverts a Laplace transform in $\omega$."
NOTATION = f"{MEANS} $U$ is the front's displacement and $V$ its variance; {INVERSE}"
MARKS = (
    "Each result is marked exact, asymptotic or approximate, and carries the name by which "
    r"\texttt{results.tex} supplies it. Steps and abbreviations are not repeated."
)


def _notation(results: Sequence[Result]) -> str:
    if not all(x.entry.local or x.entry.mixed for x in results):
        return f"{NOTATION} {MARKS}"
    is_inverted = any(x.expr.has(InverseLaplace) for x in results)
    return f"{MEANS} {INVERSE} {MARKS}" if is_inverted else f"{MEANS} {MARKS}"


def _make_pdf(source: Path, outputs: Outputs) -> str:
    """Make the PDF if possible, and return a sentence on how that went."""
    pdf = source.with_suffix(".pdf")
    try:
        outputs.write(pdf, compile_pdf(source, outputs.paths - {pdf}))
    except NoPdf as failure:
        said = [f"No PDF was made: {failure}."]
        if failure.log:
            said.append(f"See {keep_aside(source.with_suffix('.log'), failure.log)}.")
        if pdf.exists():
            said.append(f"{pdf} is older, and does not show this report.")
        return " ".join([*said, f"To make it, run 'pdflatex {source.name}' twice in {pdf.parent}."])
    return f"Wrote {pdf}."


def report(
    model: Model | None = None,
    *,
    output: str | os.PathLike[str],
    start: Start | None = None,
    habitat: Box | None = None,
    seed: int = 1,
    workers: int | None = None,
    progress: bool | None = None,
    overwrite: bool = False,
) -> Verdicts:
    """Write `report.tex`, `results.tex`, `checks.json`, figures and, with TeX, `report.pdf`.

    Without a model it covers every built-in topic. A model's formulas stay symbolic; its
    values, if it has them all, are those of the checks and the figure. Files that fwsym did not
    write, or that were edited since, are replaced only with `overwrite`.
    """

    def say(words: str) -> None:
        if progress is not False:
            print(words, file=sys.stderr, flush=True)

    study = Study(REPORT, whole_from(0, 1e9).whole("seed", seed), workers=workers)
    worker_count(workers)
    subject = None if model is None else Subject(require_model(model), start, habitat)
    if subject is None and (start is not None or habitat is not None):
        raise ValueError("a start or a habitat needs a model")
    folder = Path(output)
    figures = folder / "figures"
    paths = [folder / name for name in ("report.tex", "results.tex", "checks.json")]
    paths += paper.figure_files(figures) if subject is None else subject.figure_files(figures)
    if has_tex():
        paths.append(folder / "report.pdf")
    with claim(paths, overwrite) as outputs:
        if subject is None:
            say("Deriving the theory, drawing the figures and checking")
            parts = paper.paper_parts(study, figures, outputs, progress)
        else:
            parts = own_parts(subject, study, figures, outputs, say, progress)
        opening, catalogue, closing, verdicts = parts
        results = catalogue.results
        article = documents.report_tex(opening, _notation(results), catalogue, closing, verdicts)
        outputs.write(folder / "results.tex", catalogue.macros)
        outputs.write(folder / "report.tex", article)
        outputs.write(folder / "checks.json", json.dumps(verdicts.as_dict(), indent=1) + "\n")
        say(f"Wrote {len(results)} results to {folder}. Checks: {verdicts.summary()}.")
        for verdict in verdicts.failed:
            say(f"Failed: {verdict.name}, for {verdict.subject}")
        say(_make_pdf(folder / "report.tex", outputs))
    return verdicts
