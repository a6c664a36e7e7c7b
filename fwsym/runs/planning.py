"""The options of a run, validated and turned into a plan."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..models.habitats import Box
from ..models.model import Model, require_model
from ..models.starts import Start
from ..simulate.engines.base import Engine
from ..simulate.engines.general import General
from ..simulate.engines.split_step import SplitStep
from ..simulate.engines.tau_leaping.engine import TauLeaping
from ..simulate.ensemble.plan import Plan
from ..support.inputs import ANY, NOT_NEGATIVE, POSITIVE, whole_from
from ..support.memory import refuse_if_too_large
from .engines import engine_of
from .execution import SMALLER

MOST_EVENTS = 1e17  # a replica counts its events in 63 bits
MOST_STEPS = 1e13  # more would be lost in the rounding of the time


@dataclass(frozen=True)
class Options:
    """Those of `run` that decide its numbers, as they were given."""

    times: ArrayLike
    replicas: int
    start: Start | None
    habitat: Box | None
    method: str
    dt: float | None
    observe: Mapping[str, Any] | None
    separations: Sequence[int]
    initial: Sequence[int]
    burn_in: float | None
    interval: float | None
    group: int | None
    profile: int
    width_bins: ArrayLike | None


def described(model: Model, start: Start | None, habitat: Box | None) -> str:
    settings = {"start": start, "habitat": habitat}
    return ", ".join([repr(model), *(f"{x}={y!r}" for x, y in settings.items() if y is not None)])


def seed_or_fresh(seed: int | None) -> int:
    return secrets.randbits(48) if seed is None else whole_from(0, 2.0**62).whole("seed", seed)


def ascending(name: str, values: ArrayLike, fewest: int) -> tuple[float, ...]:
    array = np.atleast_1d(NOT_NEGATIVE.array(name, values))
    if array.ndim > 1 or len(array) < fewest or np.any(np.diff(array) <= 0):
        raise ValueError(f"{name} must be a list of at least {fewest}, in increasing order")
    refuse_if_too_large(1000.0 * len(array), "this run", SMALLER)
    return tuple(array.tolist())


def _only_for_fronts(options: Options) -> None:
    given = [x for x in ("interval", "group", "width_bins") if getattr(options, x) is not None]
    given += ["initial"] if len(ANY.row("initial", options.initial)) else []
    if given:
        raise ValueError(
            f"{given[0]} is for the default start on the line, where one species with a capacity "
            "fills the sites behind a front"
        )


def _sites(engine: Engine, initial: tuple[int, ...], margin: int) -> tuple[int, int] | None:
    """Where the density is measured: in all of a box, or around the start on the line."""
    if isinstance(engine, SplitStep):
        return None
    first, count = 1, len(initial)
    if isinstance(engine, General):
        first, count = engine.domain.first, engine.domain.shape[0]
        if engine.domain.sides:
            return first, count if margin else 0
    return first - margin, count + 2 * margin if margin else 0


def _separations(engine: Engine, given: Sequence[int]) -> tuple[int, ...]:
    distances = tuple(dict.fromkeys(map(int, whole_from(0, 1e15).row("separations", given))))
    if isinstance(engine, General) and engine.domain.walls:
        return tuple(x for x in distances if x < engine.domain.sides[0])
    return distances


def _require_affordable(engine: Engine, last: float) -> None:
    if isinstance(engine, TauLeaping):
        if last > MOST_STEPS * engine.dt:
            raise ValueError(
                f"one replica would need more than {MOST_STEPS:g} steps of dt = {engine.dt:g}"
            )
        return
    is_counted = engine.is_front and engine.method != "deterministic"
    if is_counted and engine.activity() * last > MOST_EVENTS:
        raise ValueError(f"one replica would need more than {MOST_EVENTS:g} events, or centuries")


def plan_of(model: Model, seed: int, point: int, options: Options) -> Plan:
    settings = options.start, options.habitat, options.method, options.observe, options.dt
    engine, times = (
        engine_of(require_model(model), *settings),
        ascending("times", options.times, 1),
    )
    if not engine.is_front:
        _only_for_fronts(options)
    last, interval, group, bins = times[-1], options.interval, options.group, options.width_bins
    burn_in = (
        last / 2 if options.burn_in is None else NOT_NEGATIVE.number("burn_in", options.burn_in)
    )
    if burn_in >= last > 0 or burn_in > last:
        raise ValueError(f"burn_in must be less than the last time, {last:g}")
    _require_affordable(engine, last)
    initial, profile = (
        model.initial_counts(options.initial),
        whole_from(0).whole("profile", options.profile),
    )
    if initial and isinstance(engine, General):
        domain = replace(engine.domain, patch=initial, patch_shape=(len(initial), 1))
        engine = replace(engine, domain=domain)
    replicas = whole_from(1, 1e15).whole("replicas", options.replicas)
    return Plan(
        engine,
        times,
        1 if engine.method == "deterministic" else replicas,
        seed,
        burn_in,
        separations=_separations(engine, options.separations),
        initial=initial,
        group=0 if group is None else whole_from(1, 1e6).whole("group", group),
        profile_window=profile,
        width_bins=() if bins is None else ascending("width_bins", bins, 2),
        interval=0.0 if interval is None else POSITIVE.number("interval", interval),
        point=point,
        sites=_sites(engine, initial, profile),
    )
