"""A wave as the steady state of its own frame, reached by implicit steps that grow ever longer.

The lattice equation is taken on any points of the line, between which it is interpolated.

A profile is each species' deviation from the state ahead, over the species and the points.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ...support.inputs import Array
from .equation import ROUNDING, Equation

Guess = tuple[Array, Array, float]
HALF_STENCIL = 4
GHOSTS = HALF_STENCIL + 1
FAINTEST = 1e-28  # a deviation below this adds only rounding to the noise
MOST_STEPS = 250
GROWTH = 1.4  # of the step. A faster one would outrun the slow approach of a pulled front
LARGEST_CHANGE = 0.3  # of a step, relative to the profile
TRANSIENT_TIMES, SETTLING_TIMES = 1e3, 1e5
TIP_LENGTHS, ABSORBING_LENGTHS = 220, 20
UNDISTURBED = 1e-5
EXTENTS = (1, 8, 64, 512)  # of the mesh, in its usual one
LEAST_SEED = 0.01  # a smaller share of a species that grows would only take longer


def _weights(nodes: Array, targets: Array, order: int) -> Array:
    """Of Lagrange's polynomial through each row of nodes, or of its derivative."""
    scale = (nodes[:, -1] - nodes[:, 0])[:, None] / 4
    powers = ((nodes - targets[:, None]) / scale)[:, None, :] ** np.arange(nodes.shape[1])[:, None]
    wanted = np.broadcast_to(np.eye(nodes.shape[1])[order, :, None], (*nodes.shape, 1))
    return np.asarray(np.linalg.solve(powers, wanted)[..., 0] / scale**order)


class Mesh:
    """A profile is flat beyond the rear end and 0 beyond the other; an adjoint mode the reverse."""

    def __init__(self, equation: Equation, points: Array) -> None:
        self.equation, self.points = equation, points
        ghosts = np.arange(1, GHOSTS + 1)
        rear = points[0] - (points[1] - points[0]) * ghosts[::-1]
        self._nodes = np.concatenate(
            [rear, points, points[-1] + (points[-1] - points[-2]) * ghosts]
        )
        self._shifts: dict[tuple[int, bool], Any] = {}

    def _operator(self, targets: Array, stencil: Array, order: int, is_adjoint: bool) -> Any:
        size = len(self.points)
        targets = np.clip(targets, self._nodes[GHOSTS - 1], self._nodes[-GHOSTS])
        nearest = np.rint(np.interp(targets, self._nodes, np.arange(len(self._nodes)))).astype(int)
        columns = nearest[:, None] + stencil
        weights = _weights(self._nodes[columns], targets, order)
        weights[np.abs(weights) < ROUNDING * np.abs(weights).max(axis=1, keepdims=True)] = 0
        columns = columns - GHOSTS
        weights[columns < 0 if is_adjoint else columns >= size] = 0
        places = np.indices(columns.shape)[0].ravel(), np.clip(columns, 0, size - 1).ravel()
        return scipy.sparse.csr_array((weights.ravel(), places), shape=(len(targets), size))

    def at(self, targets: Array, is_adjoint: bool = False) -> Any:
        """The matrix that gives the values at other points."""
        return self._operator(targets, np.arange(-HALF_STENCIL, HALF_STENCIL + 1), 0, is_adjoint)

    def shift(self, offset: int, is_adjoint: bool = False) -> Any:
        if (offset, is_adjoint) not in self._shifts:
            self._shifts[offset, is_adjoint] = self.at(self.points + offset, is_adjoint)
        return self._shifts[offset, is_adjoint]

    def slope(self, upstream: int, is_adjoint: bool = False) -> Any:
        """The derivative, leaning so far upstream that a sawtooth falls faster than any tip."""
        stencil = np.arange(1 - HALF_STENCIL, HALF_STENCIL + 1)
        leaning, against = (
            self._operator(self.points, np.sort(x * stencil), 1, is_adjoint)
            for x in (upstream, -upstream)
        )
        return 2 * leaning - against

    def _read(self, profile: Array) -> Array:
        return np.array([self.shift(k) @ profile[x] for x, k in self.equation.reads.tolist()])

    def drift(self, profile: Array) -> Array:
        return self.equation.beyond_ahead(self._read(profile))[: self.equation.species]

    def jacobian(self, profile: Array, is_adjoint: bool = False) -> Any:
        """Of the drift, on profiles that are flattened species by species."""
        equation, size = self.equation, len(self.points)
        slopes = equation.slopes(equation.ahead[equation.reads[:, :1]] + self._read(profile))
        entries: list[tuple[Array, Array, Array]] = []
        for read, (source, offset) in enumerate(equation.reads.tolist()):
            shift = self.shift(-offset if is_adjoint else offset, is_adjoint).tocoo()
            for target in np.flatnonzero(slopes[: equation.species, read].any(axis=1)):
                row, column = (source, target) if is_adjoint else (target, source)
                values = shift.data * slopes[target, read, shift.col if is_adjoint else shift.row]
                entries.append((values, row * size + shift.row, column * size + shift.col))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return scipy.sparse.csc_array((values, (rows, columns)), shape=(profile.size,) * 2)

    @cached_property
    def _rates_ahead(self) -> Array:
        rates = self.equation.uniform(self.equation.ahead)[self.equation.species :]
        sizes = [max((abs(k) for *_, k in row), default=0) for row in self.equation.changes]
        return np.where(rates * sizes > ROUNDING * self.equation.turnover, rates, 0)

    def noise(self, profile: Array, adjoint: Array) -> Array:
        """Σ rate·(adjoint·jump)² over the events at each point."""
        equation, read = self.equation, self._read(profile)
        rates = self._rates_ahead[:, None] + equation.beyond_ahead(read)[equation.species :]
        jumps = [
            sum(
                (k * (self.shift(offset, True) @ adjoint[x]) for x, offset, k in row),
                0 * self.points,
            )
            for row in equation.changes
        ]
        is_reached = np.logical_and.accumulate(np.abs(read).max(axis=0) > FAINTEST)
        return np.asarray((rates * np.square(jumps)).sum(axis=0) * (is_reached | (self.points < 0)))


@dataclass(frozen=True)
class Scales:
    """Lengths in sites: the shortest, the longest, and the decay length of a growing tip."""

    short: float
    long: float
    tip: float | None
    slow_rate: float
    lead: int  # the species by which the front is located
    tip_speed: float = 0.0
    tip_loss: float = 0.0  # a rate of loss that clearly steepens the tip
    tip_species: tuple[int, ...] = ()  # others may fall far more slowly
    is_anomalous: bool = False  # the tip follows a tail, and feels a cut-off very far ahead
    is_formed: bool = False  # whether the profile is already that of a front, and not a step

    @property
    def largest_shift(self) -> float:
        """By a change of speed within one step. Beyond it, the step is not linear in the speed."""
        return self.short / 2

    @property
    def speed(self) -> float:
        return self.long * self.slow_rate


def points_for(scales: Scales, resolution: int, extent: float = 1) -> Array:
    """Fine in the core, and coarser outside, but for a growing tip, which is followed far out.

    Its end is a cut-off, which slows a front near the passage from pulled to pushed by 3e-5.
    """

    def outwards(end: float, widest: float) -> list[float]:
        found = [0.0]
        while found[-1] < end:
            free = np.hypot(scales.short / 4, found[-1] / 30)
            found.append(found[-1] + 1 / np.hypot(1 / free, 1 / widest) / resolution)
        return found

    rear = outwards(100 * extent * scales.long, np.inf)
    tip = scales.tip and outwards(TIP_LENGTHS * scales.tip, scales.tip / 3)
    return np.array([-x for x in rear[:0:-1]] + (tip or rear))


def _solver(matrix: Any, weights: Array) -> Callable[[Array], Array]:
    """In the order of the points the matrix is a band. A singular one gives no finite solution.

    The `weights` bring the solution to one size everywhere, or pivoting would lose its tail.
    """
    entries, size = matrix.tocoo(), matrix.shape[0]
    place, scale = np.arange(size).reshape(-1, len(weights)).T.ravel(), weights.ravel()
    rows, columns = place[entries.row], place[entries.col]
    below, above = max((rows - columns).max(), 0), max((columns - rows).max(), 0)
    band = np.zeros((2 * below + above + 1, size), order="F")
    scaled = entries.data * scale[entries.row] / scale[entries.col]
    band[below + above + rows - columns, columns] = scaled
    factors, pivots, _ = scipy.linalg.lapack.dgbtrf(band, below, above, overwrite_ab=True)

    def solve(right: Array) -> Array:
        ordered = (right * scale).reshape(weights.shape).T.ravel()
        found = scipy.linalg.lapack.dgbtrs(factors, below, above, ordered, pivots)[0]
        return np.asarray(found[place] / scale)

    return solve


@dataclass(frozen=True)
class Comoving:
    mesh: Mesh
    profile: Array
    speed: float
    scales: Scales

    @property
    def _weights(self) -> Array:
        is_in_tip = np.isin(np.arange(len(self.profile)), self.scales.tip_species)
        depths = np.maximum(self.mesh.points, 0) / (self.scales.tip or np.inf)
        return np.asarray(np.exp(np.outer(is_in_tip, depths)))

    @property
    def _losses(self) -> Array:
        """They end a growing tip gently. At an abrupt end, interpolation could feed it."""
        points, scales = self.mesh.points, self.scales
        depth = np.maximum((points - points[-1]) / (scales.tip or 1) / ABSORBING_LENGTHS + 1, 0)
        return np.tile(scales.tip_loss * depth**2, len(self.profile))

    def slope(self, is_adjoint: bool = False) -> Any:
        upstream = -1 if (self.speed < 0) != is_adjoint else 1
        one = self.mesh.slope(upstream, is_adjoint)
        return scipy.sparse.block_diag([one] * len(self.profile), "csr")

    def centred(self) -> "Comoving":
        """Shifted, if the foremost point at which the lead has a share of its height is not near 0.

        Until a front of several species has formed the share is small, since what the start leaves
        may be much higher.
        """
        points, lead = self.mesh.points, np.abs(self.profile[self.scales.lead])
        levels = (
            lead / lead.max() / (0.5 if len(self.profile) == 1 or self.scales.is_formed else 0.03)
        )
        if levels[points == 0] > 0.6 and levels[points >= 0].max() < 1.4:
            return self
        offset = points[np.flatnonzero(levels >= 1)[-1]]
        return replace(self, profile=(self.mesh.at(points + offset) @ self.profile.T).T)

    def without_negatives(self) -> "Comoving":
        """What a start leaves behind is coarsely resolved, and a negative share could explode."""
        return replace(self, profile=np.maximum(self.profile, -self.mesh.equation.ahead[:, None]))

    def _residual(self, slope: Any) -> Array:
        flat = self.profile.ravel()
        drift = self.mesh.drift(self.profile).ravel()
        return np.asarray(drift + self.speed * (slope @ flat) - self._losses * flat)

    @property
    def points(self) -> Array:
        return self.mesh.points

    @property
    def is_solution(self) -> bool:
        """Whether it meets the equation of a wave, to a millionth of the terms in that."""
        size = np.abs(self.profile).max() * self.mesh.equation.rate
        return bool(np.abs(self._residual(self.slope())).max() < 1e-6 * size)

    @property
    def is_localised(self) -> bool:
        """Whether it is flat towards both ends. A boundary that only spreads fills any mesh."""
        slopes = np.abs(np.diff(self.profile) / np.diff(self.points)).max(axis=0)
        is_outer = np.abs(self.points[1:]) > -self.points[0] / 2
        return bool(slopes[is_outer].max() < 0.01 * slopes.max())

    @property
    def fits_its_mesh(self) -> bool:
        """Whether the state that it runs into is undisturbed well before the end.

        A species that is used up has a tail of the length D/c, however short the front itself is.
        """
        end = self.points[0 if self.speed < 0 else -1]
        outer = self.profile[:, self.points / end > 0.6]
        return bool(np.ptp(outer, axis=1).max() < UNDISTURBED * np.abs(self.profile).max())

    def stepped(self, step: float, slope: Any) -> "Comoving":
        """One step of Euler's implicit rule, at the speed that holds the lead at the point 0."""
        mesh, flat = self.mesh, self.profile.ravel()
        held = self.scales.lead * len(mesh.points) + int(np.argmin(np.abs(mesh.points)))
        operator = mesh.jacobian(self.profile) + self.speed * slope
        solve = _solver(
            scipy.sparse.diags_array(1 / step + self._losses) - operator,
            self._weights,
        )
        change, per_speed = solve(self._residual(slope)), solve(slope @ flat)
        most = self.scales.largest_shift / step
        gain = np.clip(-change[held] / per_speed[held], -most, most)
        profile = (flat + change + gain * per_speed).reshape(self.profile.shape)
        return replace(self, profile=profile, speed=self.speed + gain)

    def settled(self, step: float) -> "Comoving | None":
        """None if it does not settle."""
        scales, wave, time, slopes = self.scales, self, 0.0, dict[bool, Any]()
        for _ in range(MOST_STEPS):
            if (wave.speed < 0) not in slopes:
                slopes[wave.speed < 0] = wave.slope()
            if scales.tip and (lag := scales.tip_speed - wave.speed) > 0:  # the tip then grows
                step = min(step, max(scales.tip / lag / 2, time / 3))
            later = wave.stepped(step, slopes[wave.speed < 0])
            size = np.abs(later.profile - wave.profile).max() / np.abs(wave.profile).max()
            if not size < LARGEST_CHANGE or not later.profile[scales.lead].any():
                step /= 3
                continue
            is_still = abs(later.speed - wave.speed) < 1e-9 * scales.speed and size < 1e-6
            is_held = abs(later.speed - wave.speed) * step < 0.99 * scales.largest_shift
            wave, time = later.centred(), time + step
            if time * scales.slow_rate < TRANSIENT_TIMES:
                wave = wave.without_negatives()
            if is_still and time * scales.slow_rate > SETTLING_TIMES:
                return wave if wave.is_solution else None
            step = min(
                GROWTH * step if is_held else step / GROWTH, SETTLING_TIMES / scales.slow_rate
            )
        return None

    def on(self, points: Array) -> "Comoving":
        profile = (self.mesh.at(points) @ self.profile.T).T
        return replace(self, mesh=Mesh(self.mesh.equation, points), profile=profile)

    def adjoint_mode(self, jacobian: Any, mode: Array) -> Array:
        """The w that goes with a zero mode, by inverse iteration, where ∫ w·mode dξ = 1.

        The `jacobian` is the adjoint one, in the frame of the lattice.
        """
        operator = jacobian - self.speed * self.slope(True)
        # Not too near 0: a front at rest has a zero mode for each position within a site.
        apart = scipy.sparse.diags_array(1e-3 * self.scales.slow_rate + self._losses)
        solve, adjoint = _solver(operator - apart, 1 / self._weights), mode
        for _ in range(12):
            adjoint = solve(adjoint.ravel()).reshape(mode.shape)
            adjoint /= scipy.integrate.simpson((adjoint * mode).sum(axis=0), x=self.points)
        return adjoint

    def projection(self) -> float:
        """∫ Σ rate·(w·jump)² dξ, where w is the adjoint of the shift U′."""
        mesh, shift = self.mesh, (self.slope() @ self.profile.ravel()).reshape(self.profile.shape)
        adjoint = self.adjoint_mode(mesh.jacobian(self.profile, True), shift)
        return float(scipy.integrate.simpson(mesh.noise(self.profile, adjoint), x=mesh.points))


def _settled(
    equation: Equation, scales: Scales, guess: Guess | None, extent: float
) -> Comoving | None:
    points, drop = points_for(scales, 1, extent), equation.behind - equation.ahead
    if scales.tip and abs(drop[scales.lead]) < LEAST_SEED:
        drop[scales.lead] = np.copysign(LEAST_SEED, drop[scales.lead])
    profile = np.outer(drop, scipy.special.expit(-points / (scales.tip or scales.long)))
    if guess:
        profile = np.array([np.interp(points, guess[0], x) for x in guess[1]])
    speed = guess[2] if guess else scales.tip_speed
    start = Comoving(Mesh(equation, points), profile, speed, scales).centred()
    return start.settled(0.1 / equation.rate)


def comoving_wave(
    equation: Equation, scales: Scales, guess: Guess | None = None
) -> tuple[Comoving, float] | None:
    """The wave that a step grows into, and by how much its speed changed as the mesh was halved.

    A `guess` is the points, the profile and the speed to start from instead.
    """
    for extent in EXTENTS[: 1 if scales.tip or equation.species == 1 else None]:
        if (found := _settled(equation, scales, guess, extent)) is None:
            return None
        wave = found
        if wave.fits_its_mesh or abs(wave.speed) < 1e-6 * scales.speed:
            break
    if scales.tip and wave.speed < scales.tip_speed - 5e-5 * scales.speed:
        return wave, 0.0  # it is clearly pulled, and so has the tip's speed
    if equation.species > 1 and not wave.fits_its_mesh and abs(wave.speed) > 1e-6 * scales.speed:
        return None
    error = np.inf
    for resolution in (2, 4):
        if error < 1e-6 * abs(wave.speed) + 1e-9 * scales.speed:
            break
        finer = wave.on(points_for(scales, resolution, extent)).settled(1e4 / scales.slow_rate)
        if finer is None:
            return None
        wave, error = finer, abs(finer.speed - wave.speed)
    return wave, error
