"""Consistency checks: symbolic, numeric and statistical."""

import itertools
from collections.abc import Iterable
from functools import partial

from ..derivations.results.paper.topics import TOPICS
from ..models.habitats import Box
from ..models.model import Model, require_model
from ..models.starts import Start
from ..runs.execution import worker_count
from ..support.inputs import whole_from
from ..support.progress import progress_bar
from ..support.sharing import Job, shared
from ..theory.collection import derive
from .any_model import model_tasks, require_checkable
from .bench import Bench
from .comparisons import Comparison, Sample, Verdict, judge
from .omissions import omissions
from .suite.everything import every_task
from .table import Verdicts
from .tasks import Task

SEEDS_PER_RUN = 10_000


def _comparisons(task: Task, subject: str, bench: Bench) -> list[Comparison]:
    found = task.run(bench)
    for comparison in found:
        comparison.subject = comparison.subject or subject
    return found


def _job(task: Task, bench: Bench) -> Job:
    subject = TOPICS[task.topic].title if task.model is None else repr(task.model)
    work = partial(_comparisons, task, subject, bench)
    return Job(f"checking {subject}", work, task.simulates, 6 if task.simulates else 1)


def paper_jobs(seed: int, workers: int | None) -> list[Job]:
    """Each has seeds of its own, so that neither their order nor their process matters."""
    tasks = every_task()
    return [
        _job(task, Bench(Model(), itertools.count(first, len(tasks)), workers))
        for first, task in enumerate(tasks, seed * SEEDS_PER_RUN)
    ]


def judged(found: Iterable[list[Comparison]]) -> tuple[list[Verdict], list[Verdict]]:
    """The verdicts, and apart from them those that were optional and proved too weak."""
    comparisons = [comparison for group in found for comparison in group]
    verdicts: list[Verdict] = []
    too_weak: list[Verdict] = []
    for comparison, verdict in zip(comparisons, judge(comparisons), strict=True):
        is_spare = isinstance(comparison, Sample) and comparison.optional
        (too_weak if is_spare and verdict.status == "inconclusive" else verdicts).append(verdict)
    return verdicts, too_weak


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
    bench = Bench(model, itertools.count(seed * SEEDS_PER_RUN), workers)
    tasks, found = model_tasks(model, start, habitat), []
    with progress_bar(progress) as update:
        for done, job in enumerate(_job(task, bench) for task in tasks):
            update(done / len(tasks), job.label)
            found.append(job.work())
    verdicts, too_weak = judged(found)
    theory = derive(model, start=start, habitat=habitat)
    return Verdicts(verdicts, omissions(theory, repr(model), verdicts, too_weak))
