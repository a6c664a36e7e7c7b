"""The search for the wave that a start leads to, and the evidence that it does.

A wave that the fast solvers find is accepted at once only for one species whose wake is stable.
Otherwise the start is followed in time, which confirms that wave, finds another, or shows none.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...support.inputs import Array
from .comoving import Comoving, Scales, comoving_wave
from .equation import Equation
from .evolution import Stage, stages
from .near_pinning import NOT_FOUND, NearPinning, wave_near_pinning

WIDEST_PINNED = 2.3  # in sites; the lattice holds a wider front by less than rounding
AGREEMENT = 0.02  # of the speed, between a wave and the time stepping that confirms it
SETTLED = 1e-3  # the change of the speed in a doubling of the time
MOST_STAGES = 6  # for which a wave is tested against time stepping that does not settle
HISTORY = "See its history with fwsym.trajectory(..., method='deterministic')"
DIES = "in the mean field the start dies out, so it sends out no wave"
SPREADS = "the states between those of the start are all steady, so it only spreads and has no wave"


@dataclass(frozen=True)
class Stepped:
    """A front that is known from time stepping alone. Its profile may well change in time."""

    points: Array
    profile: Array
    speed: float

    def projection(self) -> float:
        raise ValueError(f"{NOT_FOUND} a steady profile of this front, which its diffusion needs")


Wave = Comoving | NearPinning | Stepped


def solved_wave(
    equation: Equation, scales: Scales, stage: Stage | None = None
) -> Comoving | NearPinning | None:
    """A steady wave, from the step or from a stage of its evolution. None if the solvers fail."""
    if scales.is_anomalous:  # the end of the mesh would slow it
        return None
    guess = None
    if stage is not None:
        if stage.lead is None or not stage.foremost[stage.lead].any():
            return None
        scales = replace(scales, lead=stage.lead, is_formed=True)
        guess = stage.points, stage.foremost, stage.speed
    with np.errstate(all="ignore"):
        wave, error = comoving_wave(equation, scales, guess) or (None, np.inf)
        speed = abs(wave.speed) if wave else 0.0
        is_standing = speed < 1e-6 * scales.speed
        is_resolved = error < 1e-5 * speed + 1e-8 * scales.speed
        found: Comoving | NearPinning | None = wave
        if not is_resolved or (is_standing and scales.short < WIDEST_PINNED):
            is_narrow = not stage and (wave is not None or equation.species == 1)
            found = (wave_near_pinning(equation, scales) if is_narrow else None) or (
                wave if error < 1e-3 * speed + 1e-8 * scales.speed else None
            )
    # No wave is slower than its tip, but for the cut-off at the end of the mesh.
    is_too_slow = found and scales.tip and found.speed < scales.tip_speed - 0.02 * scales.speed
    return None if is_too_slow else found


@dataclass(frozen=True)
class Estimate:
    """A stage, with the speed to which its front tends and the change of that since the last."""

    stage: Stage
    speed: float
    change: float
    unit: float  # of the speed, which may itself be 0

    def agrees_with(self, speed: float, tolerance: float = AGREEMENT) -> bool:
        return abs(self.speed - speed) < tolerance * self.unit

    def nears(self, speed: float) -> bool:
        """Whether it is still changing so much that it may well end at this speed."""
        return not abs(self.speed - speed) > 3 * self.change + AGREEMENT * self.unit

    def has_settled(self, tolerance: float = SETTLED) -> bool:
        return self.change < tolerance * self.unit


def _estimates(evolution: Iterable[Stage], scales: Scales, linear: float) -> Iterator[Estimate]:
    """A front that is no faster than its tip lags behind it by 3 ln t/2γ (Bramson)."""
    previous = np.nan
    for stage in evolution:
        if stage.has_died:
            raise ValueError(DIES)
        lag = 3 * (scales.tip or 0) * np.log(2) / stage.time
        speed = min(stage.speed + lag, max(stage.speed, linear))
        unit = max(min(abs(speed), 3 * scales.speed), scales.speed / 10)
        yield Estimate(stage, speed, abs(speed - previous), unit)
        previous = speed


def _is_all_steady(equation: Equation, behind: Array | None) -> bool:
    return behind is not None and equation.is_at_rest(
        equation.ahead + (behind - equation.ahead) / np.pi
    )


def wave_from_step(
    equation: Equation,
    scales: Scales,
    solved: Comoving | NearPinning | None,
    behind: Array | None,
    linear: float,
    is_plain: bool,
) -> Wave:
    """The wave that the fast solvers have `solved`, if the step leads to it; or else another.

    `linear` is the speed of the linearised equation, or −∞ if nothing grows ahead.

    Raises
    ------
    ValueError
        If there is no wave, or none was found. The message says which.
    """
    last = None
    is_localised = isinstance(solved, NearPinning) or bool(solved and solved.is_localised)
    if solved and is_plain:
        return solved
    may_stand = not _is_all_steady(equation, behind)
    for number, last in enumerate(_estimates(stages(equation, scales), scales, linear)):
        stage, is_moving = last.stage, not last.agrees_with(0)
        if not (is_moving or may_stand) and last.has_settled():
            raise ValueError(SPREADS)
        if solved and last.agrees_with(max(solved.speed, linear)) and (is_moving or may_stand):
            return solved
        if solved and is_localised and number >= MOST_STAGES and last.nears(solved.speed):
            break
        # A pulled front nears its speed from below.
        if last.has_settled(AGREEMENT / 4) and stage.speed < linear + SETTLED * last.unit:
            if (
                last.speed > scales.tip_speed - AGREEMENT * last.unit
                and stage.time * scales.slow_rate > 90
            ):
                return Stepped(stage.points, stage.profile, linear)
        elif last.has_settled():
            polished = solved_wave(equation, scales, stage)
            if polished and last.agrees_with(polished.speed, 3 * SETTLED):
                return polished
            if stage.is_on_the_lattice:
                return Stepped(stage.points, stage.profile, last.speed * is_moving)
            solved = None
        if stage.lead is None and number >= MOST_STAGES and not may_stand:
            raise ValueError(SPREADS)
    is_plausible = solved and is_localised and (last is None or last.nears(solved.speed))
    if solved and is_plausible and (may_stand or abs(solved.speed) > AGREEMENT * scales.speed):
        return solved
    raise ValueError(_failure(last))


def _failure(last: Estimate | None) -> str:
    if last is None:
        return f"{NOT_FOUND} a wave, and could not follow the start in time. {HISTORY}"
    state = "still flattening" if last.stage.lead is None else "still changing its speed"
    return (
        f"{NOT_FOUND} a wave, though there may be one: at t = {last.stage.time:.3g} the front was "
        f"{state}. {HISTORY}"
    )


def why_not_established(equation: Equation, scales: Scales, patch: Array, speed: float) -> str:
    """Why a patch does not send out the wave of this speed, if it does not."""
    linear = scales.tip_speed if scales.tip else -np.inf
    try:
        for number, last in enumerate(_estimates(stages(equation, scales, patch), scales, linear)):
            if last.agrees_with(speed) or (number >= MOST_STAGES and last.stage.lead is not None):
                if last.has_settled() and not last.agrees_with(speed, 5 * AGREEMENT):
                    return f"its edge moves at {round(last.speed, 6) + 0:.3g}"
                return ""
            if number >= MOST_STAGES:
                return "it only spreads out and fades"
    except ValueError:
        return "it dies out"
    return ""
