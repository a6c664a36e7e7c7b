"""The true mean and variance of a site's count, from the master equation or from a simulation."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..models.habitats import Box, site_count
from ..models.problem import Problem
from ..simulate.engines.faults import InvalidState
from ..support.inputs import Array
from ..theory.theory import Theory
from .ensemble import run

STAND_INS = {1: Box(1000), 2: Box(64, 64)}  # for the unbounded line and plane
MOST_CELLS, MOST_TOTALS = 16, 20_000  # for the master equation
SITES_IN_ALL, FEWEST_REPLICAS, MOST_REPLICAS = 400_000, 24, 40_000
USUAL_TIMES, HALVINGS = np.linspace(0.1, 1, 10), 20
LAST_TIME = 20.0
BARE: dict[str, Any] = {"profile": 0, "separations": (), "progress": False}


class SiteMoments(NamedTuple):
    """Both arrays are over the mean and the variance, the times, and the species."""

    values: Array
    stderr: Array
    source: str
    replicas: int = 0


def _in_a_box(problem: Problem) -> Problem:
    return problem if problem.habitat else replace(problem, habitat=STAND_INS[problem.dimensions])


def by_the_master_equation(problem: Problem, times: Array) -> SiteMoments | None:
    """Where the total tells all: in one site, or in a few sites of one individual."""
    rates, sites = problem.rates, site_count(problem.habitat) if problem.habitat else math.inf
    size = problem.model.deme_size()
    if sites > 1 and not (
        rates.is_bounded and size == 1 and sites * len(rates.species) <= MOST_CELLS
    ):
        return None
    most = int(size * sites) if rates.is_bounded else 4 * size + 50
    with suppress(ValueError):  # it has too many states, or the rates hold t
        distribution = Theory(problem)["distribution"]
        while most <= MOST_TOTALS:
            totals = np.arange(most + 1)
            chances = distribution(total=totals, t=times[:, None]).reshape(len(times), most + 1, -1)
            if chances.sum(axis=1).min() > 1 - 1e-9:
                mean = totals @ chances / sites
                spread = ((totals[:, None] - mean[:, None]) ** 2 * chances).sum(axis=1)
                values = np.array([mean, spread if sites == 1 else mean * (1 - mean)])
                return SiteMoments(values, 0 * values, "the exact master equation")
            most *= 4
    return None


def _usual_replicas(problem: Problem) -> int:
    assert problem.habitat is not None
    return int(np.clip(SITES_IN_ALL / site_count(problem.habitat), FEWEST_REPLICAS, MOST_REPLICAS))


def by_simulation(
    problem: Problem, times: Array, replicas: int | None, seed: int, workers: int | None
) -> SiteMoments:
    """The variance is over the sites and the replicas together."""
    own = _in_a_box(problem)
    assert own.habitat is not None
    counts = [x[own.rates.axes] for x in own.rates.species]
    observe = {f"power_{y}_of_{x}": z**y for y in (1, 2) for x, z in enumerate(counts)}
    replicas = replicas or _usual_replicas(own)
    data = run(
        own.model,
        times=times,
        replicas=replicas,
        seed=seed,
        workers=workers,
        observe=observe,
        per_replica=True,
        **BARE,
        **own.keywords,
    )
    sums = np.array([data[x].transpose("replica", "time") for x in observe])
    first, second = np.moveaxis(sums.reshape(2, len(counts), replicas, -1), 1, -1) / site_count(
        own.habitat
    )
    mean = first.mean(axis=0)
    each = np.array([first, second - 2 * mean * first + mean**2])
    where = "" if problem.habitat else f" in {own.habitat!r}"
    return SiteMoments(
        each.mean(axis=1),
        each.std(axis=1, ddof=1) / math.sqrt(replicas),
        f"a simulation of {replicas:,} replicas{where}",
        replicas,
    )


def affordable(problem: Problem, events: float, seed: int) -> tuple[Array, int]:
    """Times and replicas for so many events. A population may grow, so pilots go step by step."""
    own, last, used = _in_a_box(problem), LAST_TIME * 2.0**-HALVINGS, 0.0
    options = BARE | own.keywords
    pilots = max(_usual_replicas(own) // 1000, 2)
    while last < LAST_TIME:
        try:
            pilot = run(own.model, times=[2 * last], replicas=pilots, seed=seed, **options)
        except InvalidState:  # it explodes by then, and some replicas do so sooner
            last /= 4
            break
        cost = pilot.events.item()
        if cost * max(FEWEST_REPLICAS, _usual_replicas(own) / 10) > events:
            break
        last, used = 2 * last, cost
    replicas = np.clip(events / max(used, 1), FEWEST_REPLICAS, _usual_replicas(own))
    return last * USUAL_TIMES, int(replicas)
