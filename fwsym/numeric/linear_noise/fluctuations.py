"""The fluctuations around the steady state that a start leads to, mode by mode and site by site."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy
from sympy import Expr

from ...derivations.core.nodes import OfState, SteadyStates
from ...support.inputs import Array
from ..pair_correlations.green_function import modes_of
from ..values import CacheKey, Compile, Values, blocks, evaluates, tabulated
from .states import CURVATURE, FORCE, JACOBIAN, NOISE, Coordinates, Field, all_states, reached_state

SEARCHED = {1: 96, 2: 20}  # wave numbers along a direction, of each sign and spacing
MOST_PEAKS = 3
MOST_ENTRIES = 1 << 22
SETTLED, ROUGH, WORST = 1e-11, 1e-3, 1e-5  # changes of the covariance as its grid is doubled
FINEST = {1: 1 << 17, 2: 1 << 9}
MARGINAL = 1e-13
FAR = 3.0  # standard deviations
LONGEST = 1e-5  # the wave number that stands for the limit of long waves


def _by_kind(field: Field, modes: Coordinates, function: Callable[..., Array]) -> Array:
    """The uniform mode keeps what the whole conserves, and the others only what each site does."""
    grids = np.broadcast_arrays(*modes)
    flat = np.array([x.ravel() for x in grids], float)
    is_uniform = np.all(flat % (2 * np.pi) == 0, axis=0)
    pieces, places = [], []
    for chosen, free in ((is_uniform, field.free_in_total), (~is_uniform, field.free_at_a_site)):
        indices = np.flatnonzero(chosen)
        for block in blocks(len(indices), MOST_ENTRIES // field.species**4):
            pieces.append(function(flat[:, indices[block]], free))
            places.append(indices[block])
    found = np.concatenate(pieces)[np.argsort(np.concatenate(places))]
    return np.asarray(found.reshape((*grids[0].shape, *found.shape[1:])))


def growth(field: Field, state: Array, modes: Coordinates) -> Array:
    """Of what is not conserved; −∞ where all is."""

    def largest(own: Array, free: Array) -> Array:
        jacobians = free.T @ field.matrices(JACOBIAN, state, own) @ free
        if not np.isfinite(jacobians).all():
            return np.full(own.shape[1], np.nan)
        return np.asarray(np.linalg.eigvals(jacobians).real.max(axis=-1, initial=-np.inf))

    return _by_kind(field, modes, largest)


def _longest_wave(field: Field, state: Array) -> float:
    """A wave number so small that migration is nothing beside the reactions."""
    reactions, migration = (
        np.abs(x).max(initial=0) for x in (field.jacobian(state), field.part(JACOBIAN, state))
    )
    return float(1e-3 * np.sqrt(np.clip(reactions / migration, 1e-12, 1))) if reactions else 1e-3


def searched_modes(field: Field, state: Array) -> Array:
    """A grid over the directions and then the wave numbers, which crowds towards long waves."""
    count = SEARCHED[field.dimensions]
    even, crowded = (
        np.linspace(0, np.pi, count),
        np.geomspace(_longest_wave(field, state), 1, count),
    )
    row = np.unique([even, -even, crowded, -crowded])
    rows = [np.unique(_in_the_box(row, x)) for x in field.sides] or [row] * field.dimensions
    return np.array(np.meshgrid(*rows, indexing="ij"))


def _in_the_box(wave: Array, side: Array | int) -> Array:
    return np.asarray(2 * np.pi / side * np.round(wave * side / (2 * np.pi)))


def fastest(field: Field, state: Array) -> tuple[float, Array]:
    """The largest growth at any wave number of the habitat, and where it is.

    Each of the grid's highest peaks is climbed, since a narrow one may lie between its points.
    """
    grid = searched_modes(field, state)
    rates = growth(field, state, grid)
    found = [grid.reshape(field.dimensions, -1)[:, np.argmax(rates)]]
    is_peak = (rates == scipy.ndimage.maximum_filter(rates, 3)) & np.isfinite(rates)
    is_peak &= (np.abs(grid).max(axis=0) > 2 * _longest_wave(field, state)) & (grid[0] >= 0)
    for peak in grid[:, is_peak].T[np.argsort(-rates[is_peak])[:MOST_PEAKS]]:
        top = scipy.optimize.minimize(
            lambda x: -float(growth(field, state, x)),
            peak,
            method="Nelder-Mead",
            tol=1e-9 * np.abs(peak).max(),
            options={"maxfev": 300},
        ).x
        if field.sides:
            corners = itertools.product(*[(-np.pi, np.pi)] * field.dimensions)
            found += [
                _in_the_box(top + np.divide(x, field.sides), np.array(field.sides)) for x in corners
            ]
        elif np.abs(top).max() > _longest_wave(field, state):
            found.append(top)
    waves = np.array(found) - 2 * np.pi * np.round(np.array(found) / (2 * np.pi))
    rates = growth(field, state, waves.T)
    best = waves[np.argmax(rates)]
    return float(rates.max()), max(best, -best, key=tuple) + 0.0


def _lyapunov(jacobians: Array, noise: Array) -> Array:
    """The S of J S + S J† + Q = 0. SciPy's solver takes one matrix at a time."""
    count, size, _ = jacobians.shape
    unit = np.eye(size)
    operator = np.einsum("nac,bd->nabcd", jacobians, unit)
    operator += np.einsum("ac,nbd->nabcd", unit, jacobians.conj())
    square = operator.reshape(count, size**2, size**2)
    return np.linalg.solve(square, -noise.reshape(count, -1, 1)).reshape(noise.shape)


def spectrum(field: Field, state: Array, modes: Coordinates) -> Array:
    """S/N. A conserved quantity keeps the variance of the start, and the rest follows it."""
    first = field.first_covariance

    def solved(own: Array, free: Array) -> Array:
        jacobians, noise = (field.matrices(x, state, own) for x in (JACOBIAN, NOISE))
        if not free.size:
            return np.asarray(first + 0 * noise)
        inner = free.T @ jacobians @ free
        found = free @ _lyapunov(inner, free.T @ noise @ free) @ free.T
        if free.shape[1] < field.species:
            carried = np.eye(field.species) - free @ np.linalg.solve(inner, free.T @ jacobians)
            found += carried @ first @ carried.conj().swapaxes(1, 2)
        return np.asarray(found)

    return _by_kind(field, modes, solved)


@dataclass(frozen=True)
class Fluctuations:
    field: Field

    @cached_property
    def _reached(self) -> Array:
        return reached_state(self.field)

    @cached_property
    def state(self) -> Array:
        """The state, if it has an expansion."""
        field, state = self.field, self._reached
        shown = ", ".join(f"{x:.6g}" for x in field.size * state)
        if not field.part(NOISE, state).any():
            raise ValueError(
                f"the start leads to the state {shown}, in which nothing happens any more"
            )
        rate, mode = fastest(field, state)
        scale = np.abs(field.part(JACOBIAN, state)).max(initial=0)
        if not np.isfinite(scale):
            raise ValueError(f"the rates have no slope at the steady state {shown}")
        if not rate < -MARGINAL * scale * min(mode @ mode or 1, 1):
            wave = ", ".join(f"{x:.4g}" for x in mode)
            fate = f"grows at the rate {rate:.4g}" if rate > MARGINAL * scale else "is not damped"
            raise ValueError(
                f"the uniform state {shown} is not stable: the wave number {wave} {fate}. See "
                "'steady_states' and 'growth_rate', or use a simulation (fwsym.run)"
            )
        return state

    def instability(self) -> Array:
        return np.asarray(0 * self.state[0])

    def density(self, species: Array) -> Array:
        return np.asarray(self._reached[species.astype(int)])

    def all_states(self, *known: Array) -> Array:
        """A conserved total's long waves hardly decay, so they count only if they grow."""
        field, rows = replace(self.field, from_start=False), []
        for state in all_states(field, np.reshape(known, (-1, field.species))):
            rate, mode = fastest(field, state)
            if rate < 0 and 0 < field.free_in_total.shape[1] < field.free_at_a_site.shape[1]:
                rate, mode = float(growth(field, state, 0 * mode)), 0 * mode
            rows.append([*field.size * state, rate, *mode])
        return np.array(rows).reshape(-1, field.species + 1 + field.dimensions)

    def counts(self) -> Array:
        return self.field.size * self.state

    def growth(self, *wave: Array) -> Array:
        jacobians = self.field.matrices(JACOBIAN, self._reached, wave)
        return np.asarray(np.linalg.eigvals(jacobians).real.max(axis=-1))

    def spectrum(self, *wave: Array) -> Array:
        field = self.field
        if not field.sides and field.free_in_total.shape != field.free_at_a_site.shape:
            is_uniform = np.all(np.mod(wave, 2 * np.pi) == 0, axis=0)
            wave = (np.where(is_uniform, LONGEST, wave[0]), *wave[1:])
        found = field.size * spectrum(field, self.state, wave)
        return found.real if field.species == 1 else found

    def power(self, frequency: Array, *wave: Array) -> Array:
        field, free = self.field, self.field.free_at_a_site
        is_still = (frequency == 0) & np.all(np.mod(wave, 2 * np.pi) == 0, axis=0)
        if field.free_in_total.shape != free.shape and is_still.any():
            raise ValueError(
                "the events conserve a total, so ω and the wave number cannot both be 0"
            )
        jacobians, noise = (
            free.T @ field.matrices(x, self.state, wave) @ free for x in (JACOBIAN, NOISE)
        )
        response = free @ np.linalg.inv(
            jacobians + 1j * frequency[:, None, None] * np.eye(free.shape[1])
        )
        found = field.size * response @ noise @ response.conj().swapaxes(1, 2)
        return np.asarray(found.real if field.species == 1 else found)

    @lru_cache(maxsize=16)  # noqa: B019  (a grid is costly, and these compare by value)
    def _on_a_grid(self, sides: tuple[int, ...]) -> Array:
        """C/N over the sites. Without a box the modes lie half a step off, and so miss k = 0."""
        offsets = [0 if self.field.sides else np.pi / x for x in sides]
        grid = modes_of(sides)
        found = spectrum(self.field, self.state, [*map(np.add, grid, offsets)])
        sums = scipy.fft.fftn(found, axes=range(len(sides))) / np.prod(sides)
        turn = sum(
            k * side / (2 * np.pi) * x for k, side, x in zip(grid, sides, offsets, strict=True)
        )
        return np.asarray((sums * np.exp(-1j * turn)[..., None, None]).real)

    def _table(self, aim: float) -> tuple[Array, float]:
        """On a grid that is fine enough if any is, and its relative error."""
        field = self.field
        if field.sides:
            return self._on_a_grid(field.sides), 0.0
        side, error = 32, np.inf
        while error > aim and side < FINEST[field.dimensions]:
            coarse, fine = (self._on_a_grid((x,) * field.dimensions) for x in (side, 2 * side))
            near = np.ix_(*[np.arange(-side // 2, side // 2)] * field.dimensions)
            spreads = np.sqrt(np.abs(np.diag(fine[(0,) * field.dimensions])))
            spreads = np.maximum(spreads, 1e-8 * spreads.max() or 1)
            spreads[self.state == 0] = np.inf  # what has died out has only rounding left
            error = np.abs((fine[near] - coarse[near]) / np.outer(spreads, spreads)).max()
            side *= 2
        return fine, error

    def _at(self, site: Coordinates, aim: float) -> Array:
        table, error = self._table(aim)
        if aim < WORST < error:
            raise ValueError(
                "the state is so near an instability that its correlations outreach the finest "
                "grid of wave numbers; give a box"
            )
        places = list(zip(site, table.shape, strict=False))
        found = table[tuple(np.mod(x, side).astype(int) for x, side in places)]
        is_far = sum(np.abs(x) >= side // 2 for x, side in places) * (not self.field.sides)
        return np.where(np.asarray(is_far)[..., None, None], 0, found)

    def covariance(self, *site: Array) -> Array:
        return self.field.size * self._at(site, SETTLED)

    def _shift(self, aim: float) -> Array:
        field, state = self.field, self.state
        force, free = field.part(FORCE, state), field.free_in_total
        a, b, c, *offset = field.places(CURVATURE).T
        felt = self._at(offset, aim)[np.arange(len(a)), b, c] * field.part(CURVATURE, state) / 2
        np.add.at(force, a, felt)
        return np.asarray(
            -free @ np.linalg.solve(free.T @ field.jacobian(state) @ free, free.T @ force)
        )

    def shift(self) -> Array:
        return self._shift(SETTLED)

    @cached_property
    def _local(self) -> Array:
        """The covariance of the shares in one site."""
        return self._at(np.zeros(self.field.dimensions), ROUGH) / self.field.size

    def relative_variance(self) -> Array:
        """Of each species, and of what the species leave of each capacity, and its shift."""
        field = self.field
        sums = np.vstack([np.eye(field.species), field.groups])
        room = np.append(self.state, 1 - field.groups @ self.state)
        jumps = np.where(room > 1e-12, sums @ field.jump_squares(self.state), 0) / field.size**2
        shifts = np.abs(sums @ self._shift(ROUGH)) / field.size
        spread = np.diag(sums @ self._local @ sums.T) + jumps + shifts * (room + shifts)
        return np.asarray(np.max(spread / np.maximum(room, 1 / field.size) ** 2))

    def self_damping(self) -> Array:
        """Second-order perturbation theory, with uniform displacements for the fluctuations.

        The mean shift and a displacement's square change a mode's damping outright. What is odd in
        the displacement acts twice, for as long as the mode and the displacement both last. A far
        displacement shows a threshold to another state, which a near one does not feel.
        """
        field, state = self.field, self.state
        grid = searched_modes(field, state).reshape(field.dimensions, -1)
        waves = np.column_stack([grid, fastest(field, state)[1]])
        rates = growth(field, state, waves)
        waves, rates = waves[:, np.isfinite(rates)], rates[np.isfinite(rates)]
        if not len(rates):
            return np.zeros(())

        def change(displacement: Array) -> Array:
            return growth(field, state + displacement, waves) - rates

        def effect(axis: Array, reach: float) -> Array:
            up, down = change(reach * axis), change(-reach * axis)
            twice = (up - down) ** 2 / (4 * (slowest - rates))
            return np.asarray((np.abs(up + down) / 2 + twice) / reach**2)

        free = field.free_in_total
        slowest = min(np.abs(np.linalg.eigvals(free.T @ field.jacobian(state) @ free)), default=0)
        total = np.abs(change(self._shift(ROUGH) / field.size))
        variances, directions = np.linalg.eigh(self._local)
        for axis in (directions * np.sqrt(np.maximum(variances, 0))).T:
            total += np.fmax(effect(axis, 1), effect(axis, FAR))
        return np.asarray(np.nan_to_num(np.max(total / -rates), nan=np.inf))


@lru_cache(maxsize=256)
def fluctuations_of(key: CacheKey) -> Fluctuations:
    return Fluctuations(Field(key))


@evaluates(OfState, in_floats="the steady state")
def of_state(part: Compile, node: Expr, values: Values) -> Array:
    """Over the arguments, and then over the species if there are several."""
    is_list = isinstance(node, SteadyStates)
    if is_list and any(np.ndim(values[x]) for x in node.free_symbols):
        raise ValueError("the number of steady states varies, so each parameter takes one value")

    def measured(key: CacheKey, *asked: Array) -> Array:
        own = np.asarray(getattr(fluctuations_of(key), node.measure)(*asked))
        return own if asked and not is_list else own[None]

    is_number = len(node.args[0][0].variables) == 1 and not is_list
    return tabulated(measured, part, node, values, is_number)
