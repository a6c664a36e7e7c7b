"""The mean field followed in time from a sharp start, which shows what that start leads to.

The window moves with the foremost front. A front that is hundreds of sites wide is followed on
every so many sites, between which it is interpolated.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from ...support.inputs import Array
from ..values import advance
from .comoving import Scales
from .equation import Equation

FIRST_TIME = 6  # in the slow time
MOST_POINTS, MOST_SITES = 8000, 2500
MOST_WORK = 4e4  # evaluations of the equation on up to a thousand points
FAINTEST_TIP, FAINTEST_TAIL = 1e-28, 1e-10  # in a state that is unstable, and in a stable one
FAINTEST_ANOMALOUS_TIP = 1e-140
GONE = 1e-6
LEVEL = 0.1  # of a species' height, where its front is located
SAMPLES = 24
PLATEAU = 1e-2  # the most slope between two fronts, relative to theirs
FLATTENING = 0.85  # in a doubling of the time. Diffusion gives 0.71


@dataclass(frozen=True)
class Stage:
    """The second half of the time so far. `profile` is the deviation from the state ahead.

    `lead` is the foremost species whose profile stays steep, if any does, and `speed` is its mean
    speed. The `points` are counted from its front.
    """

    time: float
    points: Array
    profile: Array
    lead: int | None
    speed: float

    @property
    def has_died(self) -> bool:
        return bool(np.abs(self.profile).max() < GONE)

    @property
    def foremost(self) -> Array:
        """The profile without any slower fronts, or the traces that those send ahead."""
        slopes = np.abs(np.gradient(self.profile, axis=1)).max(axis=0)
        wake = slopes[: np.searchsorted(self.points, 0)][::-1]
        rises = wake > np.maximum(10 * np.minimum.accumulate(wake), PLATEAU * slopes.max())
        kept = self.profile
        if rises.any() and wake[: rises.argmax()].min() < PLATEAU * slopes.max():
            plateau = len(wake) - 1 - wake[: rises.argmax()].argmin()
            kept = kept[:, np.maximum(np.arange(len(slopes)), plateau)]
        return np.asarray(kept * (np.abs(kept).max(axis=1, keepdims=True) > PLATEAU))

    @property
    def is_on_the_lattice(self) -> bool:
        return bool(self.points[1] - self.points[0] < 1.5)


class _Window:
    """Profiles are over the points and then the species, so that the Jacobian is a band."""

    def __init__(self, equation: Equation, scales: Scales, patch: Array | None) -> None:
        self.equation, self.time, self.work = equation, 0.0, 0.0
        self.floor = FAINTEST_TIP if scales.tip else FAINTEST_TAIL
        self.floor = FAINTEST_ANOMALOUS_TIP if scales.is_anomalous else self.floor
        self.may_retreat = not scales.tip and patch is None and equation.species > 1
        extent = (90 if scales.tip else 60) * scales.long
        self.spacing = 1 if extent < MOST_SITES else max(int(scales.short / 4), 1)
        self.rear = int((30 * scales.long + 4 * equation.reach) / self.spacing)
        self.margin = int((15 * scales.long + 12 * equation.reach) / self.spacing)
        # Between the points a current would cause ripples, so the window drifts with it.
        currents = -np.einsum("rab,r->a", equation.between.mean(axis=0), equation.reads[:, 1])
        self.current = float(np.clip(0, currents.min(), currents.max())) * (self.spacing > 1)
        self.first, self.profile = 0, self._sampled(patch)

    def _sampled(self, patch: Array | None) -> Array:
        equation = self.equation
        if patch is None:
            return np.tile(equation.behind - equation.ahead, (self.rear, 1))
        padding = (self.rear * self.spacing + -len(patch) % self.spacing, 0), (0, 0)
        sites = np.pad(patch - equation.ahead, padding)
        return np.asarray(sites.reshape(-1, self.spacing, equation.species).mean(axis=1))

    @property
    def points(self) -> Array:
        return (self.first + np.arange(len(self.profile))) * self.spacing + self.current * self.time

    def _rate(self, time: float, flat: Array) -> Array:
        equation, profile = self.equation, flat.reshape(-1, self.equation.species).T
        size, rim = profile.shape[1], equation.reach
        wide = np.concatenate([profile[:, [0] * rim], profile, 0 * profile[:, [0] * rim]], axis=1)
        wide = np.maximum(wide, -equation.ahead[:, None])
        self.work += max(size / 1000, 1)
        if self.spacing == 1:
            read = np.array([wide[x, rim + k : rim + k + size] for x, k in equation.reads.tolist()])
            return equation.beyond_ahead(read)[: equation.species].T.ravel()
        before, here, after = (wide[:, rim + k : rim + k + size] for k in (-1, 0, 1))
        slope = (after - before) / (2 * self.spacing)
        bend = (after - 2 * here + before) / self.spacing**2
        species, offsets = equation.reads[:, 0], equation.reads[:, 1:]
        read = here[species] + offsets * slope[species] + offsets**2 * bend[species] / 2
        return np.ravel((equation.beyond_ahead(read)[: equation.species] + self.current * slope).T)

    def crossings(self, levels: Array) -> Array:
        """For each species the foremost place, in points, at which it has this height."""
        heights, species = np.abs(self.profile), np.arange(len(levels))
        last = len(heights) - 2 - np.argmax(heights[-2::-1] >= levels, axis=0)
        inside, outside = heights[last, species], heights[last + 1, species]
        found = last + (inside - levels) / np.where(inside > outside, inside - outside, 1)
        return np.where(inside >= levels, found, np.nan)

    def _is_retreating(self, front: int) -> bool:
        return self.may_retreat and self.first + front < 2 * self.rear

    def _renew(self, levels: Array) -> None:
        """Keep all that is not negligible ahead of the front, and at least as much behind it."""
        heights = np.abs(self.profile).max(axis=1)
        end = np.flatnonzero(heights > self.floor).max(initial=0) + 1
        front = int(np.nan_to_num(np.fmax.reduce(self.crossings(levels))))
        start = front - max(self.rear, end - front) * (1 if self.time else 2)
        if self._is_retreating(front):  # the tail then lies behind it
            moved = np.abs(self.profile - self.profile[0]).max(axis=1) > GONE / 100
            first = int(moved.argmax())
            start = min(start, first - max(self.margin, (front - first) // 3))
        ahead = max(self.margin, (end - front) // 3)
        kept = np.pad(self.profile[max(start, 0) : end], ((max(-start, 0), 0), (0, 0)), "edge")
        self.first, self.profile = self.first + start, np.pad(kept, ((0, ahead), (0, 0)))

    def follow(self, times: Array, levels: Array) -> Array | None:
        """The times and the places of the crossings, at the first step after each of the times."""
        found: list[Array] = []
        while self.time < times[-1]:
            self._renew(levels)
            shape, band = self.profile.shape, (self.equation.reach + 1) * len(levels) - 1
            if shape[0] > MOST_POINTS:
                return None
            envelope = np.maximum.accumulate(np.abs(self.profile).max(axis=1)[::-1])[::-1]
            solver = scipy.integrate.LSODA(
                self._rate,
                self.time,
                self.profile.ravel(),
                times[-1],
                rtol=1e-5,
                atol=np.repeat(1e-6 * envelope + self.floor, shape[1]),
                lband=band,
                uband=band,
            )
            edge, front = -self.margin // 4, np.nan_to_num(np.fmax.reduce(self.crossings(levels)))
            is_retreating = self._is_retreating(int(front))
            while (
                solver.status == "running" and np.abs(self.profile[edge:]).max() < 1e3 * self.floor
            ):
                advance(solver)
                self.time, self.profile = solver.t, solver.y.reshape(shape)
                if solver.status == "failed" or self.work > MOST_WORK:
                    return None
                if not np.abs(self.profile).max() < 1e100:
                    return None
                if self.time >= times[min(len(found), len(times) - 1)]:
                    places = self.points[0] + self.spacing * self.crossings(levels)
                    found.append(np.append(self.time, places))
                    if np.nanmin(np.append(places, np.inf)) < self.points[self.rear // 3] and (
                        np.abs(self.profile[0] - self.profile[self.rear // 3]).max() > GONE
                    ):
                        break  # a front is backing out of the window
                if is_retreating and np.abs(self.profile[-edge] - self.profile[0]).max() > GONE:
                    break
        return np.array(found)

    @property
    def steepness(self) -> Array:
        return np.asarray(np.abs(np.diff(self.profile, axis=0, append=0)).max(axis=0))


def stages(equation: Equation, scales: Scales, patch: Array | None = None) -> Iterator[Stage]:
    """One for each doubling of the time, until the work or the window grows too large.

    The start is the step of the equation, or else these densities at consecutive sites.
    """
    window, end = _Window(equation, scales, patch), FIRST_TIME / scales.slow_rate
    while end * scales.slow_rate < 1e12:
        start, before = window.time, window.steepness
        levels = LEVEL * np.maximum(np.abs(window.profile).max(axis=0), GONE)
        with np.errstate(all="ignore"):
            track = window.follow(np.linspace(start, end, SAMPLES + 1), levels)
        if track is None:
            return
        is_steep = (window.steepness > FLATTENING * before) & np.isfinite(track[-1, 1:])
        lead, speed, origin = None, np.nan, 0.0
        if is_steep.any():
            lead = int(np.argmax(np.where(is_steep, track[-1, 1:], -np.inf)))
            times, places = track[np.isfinite(track[:, 1 + lead])][:, [0, 1 + lead]].T
            speed, origin = np.polyfit(times, places, 1)[0] if len(times) > 1 else 0, places[-1]
        if start:
            yield Stage(end, window.points - origin, window.profile.T, lead, float(speed))
        end *= 2
