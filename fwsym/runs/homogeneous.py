"""Simulations of a homogeneous population to hold its theory against, for checks and figures."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from ..models.habitats import Box
from ..models.model import Model
from ..models.starts import Mixed
from ..numeric.linear_noise.fluctuations import fastest
from ..simulate.ensemble.plan import Plan
from ..support.inputs import Array
from ..theory.theory import Theory, derive, stable_state
from .engines import general_engine_of, rules_of
from .execution import Means, Rows, means_of

MOST_SITES = 1 << 14
FEWEST_REPLICAS, MOST_REPLICAS = 24, 200_000
ALIKE = 2e-3  # how far a stand-in's theory may be from the habitat's own
SITES_IN_ALL = 1e5  # over the replicas, for an error of about half a per cent
MOST_SHORTENINGS = 4
SETTLING = 6.0  # in units of the time in which mutation makes a pair forget
COVARIANCES_ALIKE = 5e-3
COVARIANCE_SETTLING, SAMPLES = 6.0, 16  # in lifetimes of the slowest mode


@dataclass(frozen=True)
class Trial:
    """The `theory` is that of the habitat. Without a start, only what needs none is there."""

    model: Model
    start: Mixed | None
    habitat: Box | None

    @cached_property
    def theory(self) -> Theory:
        return derive(self.model, start=self.start, habitat=self.habitat)

    @property
    def dimensions(self) -> int:
        return len(self.model.rates.axes)

    @cached_property
    def cost(self) -> float:
        """Of one site for a generation, in events of a short reach."""
        engine = general_engine_of(self.model, self.start, Box(*[4] * self.dimensions))
        reads = 0 if engine.dispersal else len(rules_of(self.model).reads)
        return engine.turnover * max(1, (reads / 5) ** 2)

    def stand_in(self, predicted: Callable[[Theory], Array], alike: float = ALIKE) -> Box | None:
        """The habitat, or else the least box of which the same is predicted."""
        if self.habitat is not None and math.prod(self.habitat.sides) <= MOST_SITES // 4:
            return self.habitat
        own, side = predicted(self.theory), 10
        while True:
            limits = self.habitat.sides if self.habitat else [side] * self.dimensions
            box = Box(*(min(side, x) for x in limits))
            if math.prod(box.sides) > MOST_SITES:
                return None
            error = np.abs(predicted(replace(self, habitat=box).theory) - own).max()
            if error <= alike * np.abs(own).max():
                return box
            side += side // 2

    def replicas(self, box: Box, times: Array, events: float) -> int:
        """As many as so many events pay for; 0 if that is too few."""
        count = events / (math.prod(box.sides) * (self.cost * times[-1] + 2 * len(times)) + 100)
        return int(min(count, MOST_REPLICAS)) if count >= FEWEST_REPLICAS else 0


@dataclass(frozen=True)
class Experiment:
    """`statistics` takes each replica's measurements, and `options` complete the plan."""

    trial: Trial
    box: Box
    times: Array
    replicas: int
    separations: Array
    statistics: Callable[[Rows], Rows]
    options: dict[str, Any]

    def means(self, seed: int, workers: int | None) -> Means:
        engine = general_engine_of(self.trial.model, self.trial.start, self.box)
        plan = Plan(engine, tuple(self.times), self.replicas, seed, self.times[0], **self.options)
        return means_of(plan, self.statistics, workers)


SEPARATIONS = np.array([0, 1, 2, 3, 4, 6, 8])


def neutral_theory(trial: Trial) -> Trial | None:
    """At its neutral point and from some mixed start, if the heterozygosity is solved there."""
    if trial.start is None and trial.model.rates.has_two_types:
        trial = replace(trial, start=Mixed(0.5))
    if "heterozygosity" not in trial.theory:
        return None
    result = trial.theory["heterozygosity"]
    if not result.function.complaints_at():
        return trial
    values = result.setting.neutral_values(result.setting.mixture)
    try:
        return replace(trial, model=trial.model.subs(values))
    except ValueError:  # the rates are not sound there
        return None


def _experiment(trial: Trial, box: Box | None, times: Array, events: float) -> Experiment | None:
    """The last separation is the farthest. Against it, the noise of the mean share cancels."""
    if box is None or not (replicas := trial.replicas(box, times, events)):
        return None
    farthest = box.sides[0] // 2
    separations = np.append(SEPARATIONS[farthest > SEPARATIONS], farthest)
    individuals = trial.model.deme_size() * math.prod(box.sides)

    def statistics(rows: Rows) -> Rows:
        pairs, share = rows["heterozygosity"], rows["total"] / individuals
        whole = 2 * share * (1 - share)
        return {
            "share": share,
            "pairs": pairs,
            "structure": pairs[..., -1:] - pairs[..., :-1],
            "whole": whole,
            "between": whole - pairs[..., 0],
        }

    options = {"separations": tuple(separations.tolist())}
    return Experiment(trial, box, times, replicas, separations, statistics, options)


def _predicted(time: float, theory: Theory) -> Array:
    return np.asarray(theory["heterozygosity"](p=SEPARATIONS, t=time))


def noise_of(experiment: Experiment) -> float:
    """About the relative error of the rarer type's share, from what the sites have in common."""
    trial, sides, time = experiment.trial, experiment.box.sides, experiment.times[-1]
    share = trial.theory["mean_share"](t=time)
    apart = np.arange(-(sides[0] // 2), (sides[0] + 1) // 2)
    common = np.abs(share * (1 - share) - trial.theory["heterozygosity"](p=apart, t=time) / 2)
    patch = (common.sum() / (common.max() or 1)) ** trial.dimensions
    variance = common.max() * patch / (math.prod(sides) * experiment.replicas)
    return float(np.sqrt(variance) / min(share, 1 - share)) if 0 < share < 1 else np.inf


def heterozygosity_in_time(
    trial: Trial, events: float, samples: int, noise: float = np.inf
) -> Experiment | None:
    """For as long as is affordable and much variation is left; or less long, for less noise."""
    times = events / (SITES_IN_ALL * trial.cost) * 0.5 ** np.arange(30)
    left, found = trial.theory["heterozygosity"](p=1, t=times), []
    for last in times[np.argmax(left >= left.max() / 4) :: 2]:
        box = trial.stand_in(partial(_predicted, last))
        if experiment := _experiment(trial, box, np.geomspace(last / 100, last, samples), events):
            found.append(experiment)
            if len(found) == MOST_SHORTENINGS or noise_of(experiment) <= noise:
                break
    return found[-1] if found else None


def heterozygosity_at_rest(trial: Trial, events: float) -> Experiment | None:
    """From the steady share, for as long as mutation needs."""
    mixture, theory = trial.theory.setting.mixture, trial.theory
    try:
        theory["heterozygosity_eq"](p=0)
    except ValueError:
        return None
    assert mixture is not None
    share, damping = (
        float(x.xreplace(theory.setting.numbers(x)))
        for x in (mixture.steady_frequency, mixture.system.damping)
    )
    trial = replace(trial, start=Mixed(share))
    box = trial.stand_in(lambda theory: theory["heterozygosity_eq"](p=SEPARATIONS))
    return _experiment(trial, box, np.array([SETTLING / damping]), events)


COVARIANCE_SEPARATIONS = np.arange(5)


def covariances(theory: Theory, separations: Array, across: Array | int = 0) -> Array:
    """Over the separations and two species, however many there are."""
    rates = theory.setting.front.rates
    site = {"p": separations} | ({"q": across} if len(rates.axes) == 2 else {})
    found = theory["covariance_large_N"].function.evaluate(site, None)[0]
    return np.reshape(found, (*np.shape(separations), len(rates.species), -1))


def covariance_experiment(trial: Trial, events: float) -> Experiment | None:
    """It starts in the steady state, unless that depends on the start through what is conserved."""
    if (own := stable_state(trial.theory)) is None:
        return None
    box = trial.stand_in(
        lambda theory: covariances(theory, COVARIANCE_SEPARATIONS), COVARIANCES_ALIKE
    )
    if box is None or (boxed := stable_state(replace(trial, habitat=box).theory)) is None:
        return None
    field, settling = boxed.field, 2 * COVARIANCE_SETTLING
    if field.free_in_total.shape[1] == field.present.sum():
        start = Mixed(dict(zip(trial.model.rates.species, own.state, strict=True)))
        trial, settling = replace(trial, start=start), COVARIANCE_SETTLING
    lifetime = -1 / fastest(field, boxed.state)[0]
    times = (settling + np.arange(SAMPLES) / 2) * lifetime
    if not lifetime or not (replicas := trial.replicas(box, times, events)):
        return None
    shape, centre = (*box.sides, 1)[:2], field.size * own.state

    def statistics(rows: Rows) -> Rows:
        excess = rows["density"].reshape(-1, SAMPLES, *shape, field.species) - centre
        waves = scipy.fft.fft(excess, axis=2)
        products = np.einsum("rtkja,rtkjb->rkab", waves.conj(), waves) / (SAMPLES * np.prod(shape))
        covariance = scipy.fft.ifft(products, axis=1).real[:, COVARIANCE_SEPARATIONS % shape[0]]
        return {"excess": excess.mean(axis=(1, 2, 3)), "covariance": covariance}

    return Experiment(
        trial, box, times, replicas, COVARIANCE_SEPARATIONS, statistics, {"sites": (1, shape[0])}
    )
