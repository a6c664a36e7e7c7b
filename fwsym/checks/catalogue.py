"""Every check that applies to a problem, and their verdicts. Importing this fills the registry."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

from ..models.habitats import Box
from ..models.problem import Problem
from ..models.starts import Mixed, uniform
from ..runs.engines import engine_of
from ..runs.homogeneous import ROOMY
from ..support.inputs import InternalError
from ..support.progress import progress_bar
from ..support.sharing import Job
from ..theory.theory import Theory
from . import (
    closure_errors,
    closures,
    finite,
    homogeneous,
    linear_noise,
    methods,
    network,
    predictions,
    process,
    stochastic,
    variables,
)
from .comparisons import Broken, Comparison, Statistical, Verdict, judge
from .context import EVENTS, Context
from .front import master, moments, neutral, selection
from .mean_field import continuum, front_diffusion, large_demes, periodic, surfing
from .registry import CHECKS, Check, is_only_a_wave, is_small_enough
from .verdicts import Omission, Verdicts, omissions, why_out_of_range

SUBJECTS = (
    *(process, stochastic, methods, variables, moments, neutral, selection, master),
    *(continuum, large_demes, periodic, front_diffusion, surfing),
    *(homogeneous, linear_noise, finite, network, closures, predictions),
)
OF_A_GRAPH = (finite, network, closures, predictions)


def checks_for(problem: Problem) -> list[tuple[Check, Problem]]:
    """In reading order, each with the problem on which it runs."""
    subjects = OF_A_GRAPH if problem.is_on_a_graph else SUBJECTS
    general = (x for y in subjects for x in CHECKS.values() if x.compare.__module__ == y.__name__)
    return [(check, own) for check in general if (own := check.on(problem))]


def require_checkable(problem: Problem) -> None:
    """Without a start or a habitat, any events can still be checked in a small box."""
    model, start, habitat = problem.model, problem.start, problem.habitat
    if problem.is_on_a_graph:
        engine_of(problem)
    elif not model.hand_written_engine and start is None and habitat is None:
        model.require_values()
    elif isinstance(start, Mixed) and problem.is_homogeneous:
        model.require_values()
        uniform(model, "share", start.share)
        Theory(problem)
        if is_small_enough(problem):
            engine_of(replace(problem, habitat=habitat or Box(*[ROOMY] * problem.dimensions)))
    elif not is_only_a_wave(problem):
        engine_of(problem)


def _comparisons(check: Check, context: Context, subject: str) -> list[Comparison]:
    found = check.run(context)
    for comparison in found:
        comparison.subject = comparison.subject or subject
    return found


def job_of(check: Check, context: Context, subject: str) -> Job:
    """Its seeds are its own, so neither the order of the jobs nor their process matters."""
    work = partial(_comparisons, check, context, subject)
    return Job(f"checking {subject}", work, check.simulates, 6 if check.simulates else 1)


def judged(found: Iterable[list[Comparison]]) -> tuple[list[Verdict], list[Verdict]]:
    """The verdicts, and apart from them those that were optional and proved too weak."""
    comparisons = [comparison for group in found for comparison in group]
    verdicts: list[Verdict] = []
    too_weak: list[Verdict] = []
    for comparison, verdict in zip(comparisons, judge(comparisons), strict=True):
        is_spare = isinstance(comparison, Statistical) and comparison.optional
        (too_weak if is_spare and verdict.status == "inconclusive" else verdicts).append(verdict)
    return verdicts, too_weak


def internal_errors(theory: Theory, subject: str) -> Iterator[Comparison]:
    """The results that could not be derived or evaluated by a fault of fwsym's own."""
    faults = {x: reason for x, reason in theory.unavailable.items() if x in theory.internal_errors}
    for name, result in theory.items():
        try:
            why_out_of_range(result)
        except InternalError as error:
            faults[name] = str(error)
    for name, fault in faults.items():
        yield Broken(f"{name} ends in an internal error", name, subject=subject, note=fault)


def verdicts_of(
    problem: Problem, seed: int, workers: int | None, progress: bool | None, budget: float = 1.0
) -> Verdicts:
    """Run the checks of one problem."""
    require_checkable(problem)
    checks, subject, theory = checks_for(problem), repr(problem.model), Theory(problem)
    found = []
    with progress_bar(progress) as update:
        for done, (check, own) in enumerate(checks):
            context = Context(own, check.seeds(seed, own), workers, budget=budget)
            job = job_of(check, context, subject)
            update(done / len(checks), job.label)
            found.append(job.work())
        errors, unmeasured = None, []
        if closures.with_closures(problem):
            update(1, "measuring the errors of the closures")
            try:
                errors = closure_errors.briefly(problem, seed, workers, budget * EVENTS / 4)
            except InternalError as fault:
                found.append([Broken("the closures' errors", "", subject=subject, note=str(fault))])
            except ValueError as reason:  # as when a replica explodes
                unmeasured = [Omission("closures", "unchecked", str(reason))]
    verdicts, too_weak = judged([*found, list(internal_errors(theory, subject))])
    main = [name for name, x in theory.definitions.items() if x.headline or x.observable]
    unchecked = [*omissions(theory, subject, verdicts, too_weak), *unmeasured]
    return Verdicts(verdicts, unchecked, subject, main, errors)
