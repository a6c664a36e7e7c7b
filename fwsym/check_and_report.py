"""The two tasks that serve both the source paper and a user's model."""

import itertools
import json
import os
import sys
from functools import partial
from pathlib import Path
from typing import Any

from .checks.catalogue import model_tasks, require_checkable
from .checks.context import Context
from .checks.verdicts import Verdicts, omissions
from .models.habitats import Box
from .models.model import Model, require_model
from .models.starts import Start
from .output import documents
from .output.documents import Parts, Section
from .output.pdf import has_tex
from .output.report import Say, Subject, _figures, _make_pdf, _notation, _opening
from .output.study import REPORT, Study
from .paper.checks import SEEDS_PER_RUN, _job, judged, paper_jobs
from .paper.report import figure_files, paper_parts
from .runs.engines import obstacle
from .runs.execution import worker_count
from .support.inputs import whole_from
from .support.outputs import Outputs, claim
from .support.progress import progress_bar
from .support.sharing import shared
from .theory.theory import derive


def check(
    model: Model | None = None,
    *,
    start: Start | None = None,
    habitat: Box | None = None,
    seed: int = 1,
    workers: int | None = None,
    progress: bool | None = None,
) -> Verdicts:
    """Check a model whose parameters all have values, or without one every built-in result.

    Each number of a model meets a simulation at the model's values, or is in `unchecked`.
    Any seed should pass: the chance of a false alarm anywhere in the table is 1 in 1,000.
    """
    seed = whole_from(0, 1e14).whole("seed", seed)
    if model is None:
        if start is not None or habitat is not None:
            raise ValueError("a start or a habitat needs a model")
        with progress_bar(progress) as update:
            found = shared(partial(paper_jobs, seed, workers), worker_count(workers) > 1, update)
        return Verdicts(judged(found)[0])
    require_checkable(require_model(model), start, habitat)
    context = Context(model, itertools.count(seed * SEEDS_PER_RUN), workers)
    tasks, found = model_tasks(model, start, habitat), []
    with progress_bar(progress) as update:
        for done, job in enumerate(_job(task, context) for task in tasks):
            update(done / len(tasks), job.label)
            found.append(job.work())
    verdicts, too_weak = judged(found)
    theory = derive(model, start=start, habitat=habitat)
    return Verdicts(verdicts, omissions(theory, repr(model), verdicts, too_weak))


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
    paths += figure_files(figures) if subject is None else subject.figure_files(figures)
    if has_tex():
        paths.append(folder / "report.pdf")
    with claim(paths, overwrite) as outputs:
        if subject is None:
            say("Deriving the theory, drawing the figures and checking")
            parts = paper_parts(study, figures, outputs, progress)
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


def own_parts(
    subject: Subject, study: Study, folder: Path, outputs: Outputs, say: Say, progress: bool | None
) -> Parts:
    say("Deriving the theory")
    theory, figures, verdicts, remark = subject.theory(), {}, Verdicts(()), ""
    model, start, habitat = subject.model, subject.start, subject.habitat
    if subject.figure_files(folder):
        say("Drawing the figures")
        figures = _figures(subject, study, folder, outputs)
    elif subject.is_checkable:
        say(f"Drawing no figure: {obstacle(model, start, habitat)}")
        remark = "There is no figure, since it cannot be simulated exactly as it is set up."
    else:
        remark = "Nothing here has been checked: that needs a value for each parameter."
    if subject.is_checkable:
        say("Checking")
        running: dict[str, Any] = {"seed": study.seed, "workers": study.workers}
        verdicts = check(model, start=start, habitat=habitat, progress=progress, **running)
    results = list(theory.values())
    field = next((x.name for x in results if "mean_field" in x.name), results[0].name)
    further = {field: figures["model"]} if "mixed" in figures else {}
    section = Section("Results", "", results, further)
    closing = [documents.lacking_section(theory.reasons())]
    opening = _opening(subject, theory, figures, remark)
    return opening, documents.catalogue_of([section]), closing, verdicts
