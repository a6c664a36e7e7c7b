"""The system-size expansion as functions of a uniform state, and the steady states that it has."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from sympy import Expr

from ...support.inputs import Array
from ..values import CacheKey, advance

DRIFT, FORCE, JACOBIAN, NOISE, CURVATURE, RATES = range(6)
Coordinates = Sequence[Array] | Array  # of sites or of modes, with an array for each direction
MOST_STEPS, MOST_NEWTON_STEPS = 4000, 80
BOUNDLESS = 1e15
SAME = 1e-6
TRIALS, MOST_FACES = 24, 64


@dataclass(frozen=True)
class Field:
    """From the expression that `LinearNoise.packed` makes."""

    key: CacheKey
    from_start: bool = True  # so that a species which the start lacks may never arise

    @property
    def _packed(self) -> Expr:
        return self.key.arguments[0]

    @cached_property
    def species(self) -> int:
        return len(self._packed[0].variables)

    @cached_property
    def size(self) -> float:
        return float(self.key.value(self._packed[3][0], {}))

    @cached_property
    def start(self) -> Array:
        """Empty if there is none."""
        return np.array([self.key.value(x, {}) for x in self._packed[3][1:]], float)

    @cached_property
    def groups(self) -> Array:
        """A row for each capacity, which marks the species that share it."""
        return np.array(self._packed[5], float).reshape(-1, self.species)

    @property
    def first_covariance(self) -> Array:
        """Of a mixed start in one site, over N: Poisson, or multinomial within each capacity."""
        shared = self.groups.T @ self.groups * np.outer(self.start, self.start)
        return np.asarray(np.diag(self.start) - shared)

    @property
    def dimensions(self) -> int:
        return int(self._packed[4][0])

    @property
    def sides(self) -> tuple[int, ...]:
        return tuple(map(int, self._packed[4][1:]))

    def part(self, which: int, state: Array) -> Array:
        formulas = self._packed[0]
        given = dict(zip(formulas.variables, state, strict=True))
        return np.array(self.key.value(formulas.expr[which], given), float)

    def places(self, which: int) -> Array:
        """The species and then the offset of each entry of a stencil."""
        width = (3 if which == CURVATURE else 2) + self.dimensions
        return np.array(self._packed[1][which - JACOBIAN], int).reshape(-1, width)

    def matrices(self, which: int, state: Array, modes: Coordinates) -> Array:
        """J or Q over the modes, with exp(ikd) − 1 apart so that long waves keep their digits."""
        shape = np.broadcast_shapes(*map(np.shape, modes))
        uniform, terms = np.zeros((2, self.species, self.species))
        waves = np.zeros((*shape, *uniform.shape), complex)
        for (a, b, *offset), weight in zip(
            self.places(which), self.part(which, state), strict=True
        ):
            uniform[a, b] += weight
            terms[a, b] += abs(weight)
            if any(offset):
                angle = sum(x * k for x, k in zip(offset, modes, strict=True))
                waves[..., a, b] += weight * (1j * np.sin(angle) - 2 * np.sin(angle / 2) ** 2)
        # Hops in and out cancel, and their rounding must not pass for growth.
        return np.asarray(np.where(np.abs(uniform) < 1e-14 * terms, 0, uniform) + waves)

    def jacobian(self, state: Array) -> Array:
        return self.matrices(JACOBIAN, state, np.zeros(self.dimensions)).real

    @cached_property
    def _jumps(self) -> list[dict[tuple[int, ...], Array]]:
        """What each event changes at each site."""
        found: list[dict[tuple[int, ...], Array]] = []
        for changes in self._packed[2]:
            found.append(defaultdict(lambda: np.zeros(self.species)))
            for kind, *site, change in np.array(changes, int).tolist():
                found[-1][tuple(site)][kind] += change
        return found

    @cached_property
    def _net_changes(self) -> Array:
        return np.array([sum(x.values()) for x in self._jumps])

    @cached_property
    def _anywhere(self) -> Array:
        """A state in which every event happens that ever can."""
        state = 0.2 + 0.5 * (np.sqrt(2) * np.arange(1, self.species + 1) % 1)
        present = self.start > 0 if self.from_start and len(self.start) else state > 0
        for _ in range(self.species):
            happens = np.abs(self.part(RATES, state * present / self.species)) != 0
            present = present | (self._net_changes[happens] > 0).any(axis=0)
        return np.asarray(state * present / self.species)

    @property
    def present(self) -> Array:
        return self._anywhere > 0

    def _changed(self, by_site: bool) -> Array:
        """An orthonormal basis, as columns, of the directions in which the events move a state."""
        active = np.flatnonzero(self.part(RATES, self._anywhere))
        jumps = (
            [y for x in active for y in self._jumps[x].values()]
            if by_site
            else self._net_changes[active]
        )
        basis = scipy.linalg.orth(np.column_stack([np.zeros(self.species), *jumps]))
        return np.asarray(basis * self.present[:, None])

    @cached_property
    def free_in_total(self) -> Array:
        """What is not conserved over the whole population."""
        return self._changed(False)

    @cached_property
    def free_at_a_site(self) -> Array:
        """What is not conserved at every site."""
        return self._changed(True)

    def holds(self, state: Array, slack: float = 1e-9) -> bool:
        return bool(np.all(state >= -slack) and np.all(self.groups @ state <= 1 + slack))

    def is_steady(self, state: Array) -> bool:
        """Whether each species' gains and losses cancel."""
        flows = np.abs(self.part(RATES, state)) @ np.abs(self._net_changes)
        return bool(np.all(np.abs(self.part(DRIFT, state)) <= 1e-11 * flows))

    def jump_squares(self, state: Array) -> Array:
        """⟨k⁴⟩/⟨k²⟩ over the changes k of each count. Rare large jumps set it."""
        rates = np.abs(self.part(RATES, state))
        second, fourth = (
            rates @ np.array([sum(y**power for y in x.values()) for x in self._jumps])
            for power in (2, 4)
        )
        return np.asarray(fourth / np.where(second, second, 1))


def polished(field: Field, state: Array) -> Array | None:
    """By Newton's method in what is not conserved. None if that finds no state."""
    free, scale = field.free_in_total, np.abs(state).max()
    with suppress(np.linalg.LinAlgError):
        for _ in range(MOST_NEWTON_STEPS):
            slope, drift = free.T @ field.jacobian(state) @ free, free.T @ field.part(DRIFT, state)
            if not np.isfinite(slope).all() or not np.isfinite(drift).all():
                return None
            step = free @ np.linalg.lstsq(slope, drift)[0]
            state = state - step
            if np.abs(step).max() <= 1e-14 * max(np.abs(state).max(), 1e-6 * scale):
                break
        state = np.where(np.abs(state) <= 1e-13 * scale, 0, state)
        if field.is_steady(state) and field.holds(state):
            return np.clip(state, 0, 1 if field.groups.size else None)
    return None


def reached_state(field: Field) -> Array:
    """If the start leads to a cycle, the state within that."""
    start, free, present = field.start, field.free_in_total, field.present
    if field.is_steady(start):
        return start
    floor = 1e-12 * (start[start > 0].min() if start.any() else 1)
    solver = scipy.integrate.LSODA(
        lambda _, x: field.part(DRIFT, np.maximum(x, 0) * present),
        0,
        start,
        1e30,
        rtol=1e-8,
        atol=floor,
    )
    times, path = [0.0], [start]
    while len(path) < MOST_STEPS and solver.status == "running":
        advance(solver)
        times.append(solver.t)
        path.append(solver.y)
        if not np.abs(solver.y).max() < BOUNDLESS:
            raise ValueError("the population grows without bound, so it has no steady state")
        if len(path) % 20 == 0 and (state := polished(field, solver.y * present)) is not None:
            is_there = np.abs(state - solver.y).max() <= SAME * np.abs(path).max()
            if (
                is_there
                and np.linalg.eigvals(free.T @ field.jacobian(state) @ free).real.max() <= 1e-12
            ):
                return state
    half = len(path) // 2
    mean = np.average(path[half:], axis=0, weights=np.diff(times[half - 1 :]) + 1e-300)
    if (state := polished(field, mean * present)) is None:
        raise ValueError("the start leads to no uniform steady state")
    return state


def all_states(field: Field, known: Array) -> Array:
    """From those that formulas give, and from trials with each choice of absent species."""
    free, start = field.free_in_total, field.start
    if free.shape[1] < field.species and not len(start):
        raise ValueError("the events conserve a total, so the steady states depend on the start")
    kept = start - free @ (free.T @ start) if len(start) else 0
    trials = np.random.default_rng(0).random((TRIALS, field.species))
    trials = trials if field.groups.size else np.vstack([2 * trials, 10 ** (8 * trials - 4)])
    faces = itertools.islice(itertools.product((1, 0), repeat=field.species), MOST_FACES)
    on_faces = (x for y in faces for x in trials[: len(trials) if any(y) else 1] * y)
    found: list[Array] = []
    for trial in (*filter(field.holds, known), *on_faces):
        state = polished(field, kept + free @ (free.T @ trial))
        if state is not None and not any(_are_alike(field, state, x) for x in found):
            found.append(state)
    return np.array(sorted(found, key=tuple)).reshape(-1, field.species)


def _are_alike(field: Field, first: Array, second: Array) -> bool:
    """Or on one line of steady states, of which one is enough."""
    between = first + (second - first) / np.pi
    return bool(
        field.is_steady(between) or np.abs(first - second).max() <= SAME * np.abs(first).max()
    )
