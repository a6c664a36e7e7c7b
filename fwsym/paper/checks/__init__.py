"""All checks of the paper's topics, in their reading order."""

import itertools
from collections.abc import Iterable
from functools import partial

from ...checks.comparisons import Comparison, Statistical, Verdict, judge
from ...checks.context import Context
from ...checks.registry import Task
from ...derivations.catalogue import TOPICS
from ...models.model import Model
from ...support.sharing import Job
from . import deme, island, kernel, kinks, meanfield, sfkpp

MODULES = (
    island,
    meanfield,
    kernel,
    deme,
    sfkpp,
    kinks,
)


def every_task() -> list[Task]:
    return [
        task for module in MODULES for task in module.SUITE.tasks
    ] + kernel.GEOMETRIC_SUITE.tasks


SEEDS_PER_RUN = 10_000


def _comparisons(task: Task, subject: str, context: Context) -> list[Comparison]:
    found = task.run(context)
    for comparison in found:
        comparison.subject = comparison.subject or subject
    return found


def _job(task: Task, context: Context) -> Job:
    subject = TOPICS[task.topic].title if task.model is None else repr(task.model)
    work = partial(_comparisons, task, subject, context)
    return Job(f"checking {subject}", work, task.simulates, 6 if task.simulates else 1)


def paper_jobs(seed: int, workers: int | None) -> list[Job]:
    """Each has seeds of its own, so that neither their order nor their process matters."""
    tasks = every_task()
    return [
        _job(task, Context(Model(), itertools.count(first, len(tasks)), workers))
        for first, task in enumerate(tasks, seed * SEEDS_PER_RUN)
    ]


def judged(found: Iterable[list[Comparison]]) -> tuple[list[Verdict], list[Verdict]]:
    """The verdicts, and apart from them those that were optional and proved too weak."""
    comparisons = [comparison for group in found for comparison in group]
    verdicts: list[Verdict] = []
    too_weak: list[Verdict] = []
    for comparison, verdict in zip(comparisons, judge(comparisons), strict=True):
        is_spare = isinstance(comparison, Statistical) and comparison.optional
        (too_weak if is_spare and verdict.status == "inconclusive" else verdicts).append(verdict)
    return verdicts, too_weak
