"""The two tasks that serve both the source paper and a user's model."""

import json
import os
import sys
from functools import partial
from pathlib import Path

from .checks.catalogue import judged, verdicts_of
from .checks.verdicts import Verdicts
from .models.habitats import Box
from .models.model import Model
from .models.problem import Problem
from .models.starts import Start
from .output import documents
from .output import report as own
from .output.pdf import has_tex
from .output.study import REPORT, Study
from .paper import report as paper
from .paper.checks import paper_jobs
from .runs.execution import worker_count
from .support.inputs import Range, whole_from
from .support.outputs import claim
from .support.progress import progress_bar
from .support.sharing import shared

BUDGET = Range("in the range 0.1 ≤ budget ≤ 1e6", lambda x: (x >= 0.1) & (x <= 1e6))


def _problem_or_paper(
    model: Model | None, start: Start | None, habitat: Box | None
) -> Problem | None:
    if model is None and (start is not None or habitat is not None):
        raise ValueError("a start or a habitat needs a model")
    return None if model is None else Problem(model, start, habitat)


def check(
    model: Model | None = None,
    *,
    start: Start | None = None,
    habitat: Box | None = None,
    seed: int = 1,
    workers: int | None = None,
    progress: bool | None = None,
    budget: float = 1.0,
) -> Verdicts:
    """Check a model whose parameters all have values, or without one every built-in result.

    Each number of a model meets a simulation at the model's values, or is in `unchecked`.
    Any seed should pass: the chance of a false alarm anywhere in the table is 1 in 1,000.
    A model takes about a minute. A `budget` above 1 multiplies the effort that its simulations may
    take, so that fewer of them are inconclusive or left out.
    """
    budget = BUDGET.number("budget", budget)
    seed = whole_from(0, 1e14).whole("seed", seed)
    if problem := _problem_or_paper(model, start, habitat):
        return verdicts_of(problem, seed, workers, progress, budget)
    with progress_bar(progress) as update:
        found = shared(
            partial(paper_jobs, seed, workers, budget), worker_count(workers) > 1, update
        )
    return Verdicts(judged(found)[0])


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
    problem = _problem_or_paper(model, start, habitat)
    contents = None if problem is None else own.Contents(problem)
    folder = Path(output)
    figures = folder / "figures"
    paths = [folder / name for name in ("report.tex", "results.tex", "checks.json")]
    paths += paper.figure_files(figures) if contents is None else contents.figure_files(figures)
    if has_tex():
        paths.append(folder / "report.pdf")
    with claim(paths, overwrite) as outputs:
        if contents is None:
            say("Deriving the theory, drawing the figures and checking")
            parts = paper.paper_parts(study, figures, outputs, progress)
        else:
            parts = own.own_parts(contents, study, figures, outputs, say, progress)
        opening, catalogue, closing, verdicts = parts
        results = catalogue.results
        article = documents.report_tex(
            opening, own.notation_of(results), catalogue, closing, verdicts
        )
        outputs.write(folder / "results.tex", catalogue.macros)
        outputs.write(folder / "report.tex", article)
        outputs.write(folder / "checks.json", json.dumps(verdicts.as_dict(), indent=1) + "\n")
        say(f"Wrote {len(results)} results to {folder}. Checks: {verdicts.summary()}.")
        for verdict in verdicts.failed:
            say(f"Failed: {verdict.name}, for {verdict.subject}")
        say(own.make_pdf(folder / "report.tex", outputs))
    return verdicts
