"""A lattice's mean field at its values: its uniform states, and the tips that invade them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from ...support.inputs import Array

Growth = Callable[[Array], Array]
DECAYS = np.geomspace(1e-9, 40, 150)
STENCIL = np.arange(-2, 3)
FIRST, SECOND = np.array([1, -8, 0, 8, -1]) / 12, np.array([-1, 16, -30, 16, -1]) / 12
NUDGE = 1e-30  # of a complex step
ROUNDING = 1e-13
SMALL_DEVIATION = 1e-6
MOST_RELAXATION_STEPS = 20_000


@dataclass(frozen=True)
class Tip:
    """γ₀, c₀ = λ/γ there, and c″. A tip that never migrates forwards has an infinite γ₀."""

    decay: float
    speed: float
    bend: float

    def mirrored(self) -> "Tip":
        return Tip(-self.decay, -self.speed, -self.bend)


def _derivative(growth: Growth, decay: float, weights: Array, order: int) -> float:
    step = min(decay, 1) * 10.0 ** (order - 4)
    return float(weights @ growth(decay + step * STENCIL)) / step**order


def selected_tip(growth: Growth) -> Tip:
    """Where λ/γ is least over γ > 0, for a λ that is positive at 0."""
    with np.errstate(all="ignore"):
        speeds = growth(DECAYS) / DECAYS
    best = int(np.nanargmin(speeds))
    if best == 0:
        raise ValueError("the tip grows too slowly to be resolved")
    if best == len(DECAYS) - 1 or not np.isfinite(speeds[best + 1]):
        return Tip(np.inf, 0.0, 0.0)

    def slope(decay: float) -> float:
        return decay * _derivative(growth, decay, FIRST, 1) - float(growth(np.array([decay]))[0])

    decay = float(scipy.optimize.brentq(slope, DECAYS[best - 1], DECAYS[best + 1], xtol=1e-22))
    bend = _derivative(growth, decay, SECOND, 2) / decay
    return Tip(decay, float(growth(np.array([decay]))[0]) / decay, bend)


def decay_at(growth: Growth, speed: float, low: float, high: float = DECAYS[-1]) -> float:
    """The root of λ(γ) = cγ between two decay rates, or infinity if there is none."""

    def excess(decay: float) -> float:
        return float(growth(np.array([decay]))[0]) - speed * decay

    if excess(low) * excess(high) > 0:
        return np.inf
    return float(scipy.optimize.brentq(excess, low, high, xtol=1e-22))


@dataclass(frozen=True, eq=False)
class Group:
    """Species with their λ(γ), and for each of all species whether it makes them."""

    species: Array
    growth: Growth
    is_growing: bool
    is_fed_by: Array


@dataclass(frozen=True, eq=False)
class Equation:
    """`formulas` give each species' du/dt and then each event's rate over N, from what is read.

    A read is a species and an offset, and a change is those and an amount.
    """

    formulas: Callable[[Array], Array]
    reads: Array
    changes: Sequence[Sequence[tuple[int, ...]]]
    behind: Array
    ahead: Array
    is_bounded: bool
    places: Array  # of these species among the model's

    @property
    def species(self) -> int:
        return len(self.ahead)

    @cached_property
    def reach(self) -> int:
        return max(int(np.abs(self.reads[:, 1]).max()), 1)

    def mirrored(self) -> "Equation":
        changes = [[(x, -offset, k) for x, offset, k in row] for row in self.changes]
        return replace(
            self, reads=self.reads * (1, -1), changes=changes, behind=self.ahead, ahead=self.behind
        )

    def without_the_absent(self) -> "Equation":
        """Without any species that neither state holds, and that at these values nothing makes."""
        is_present = (self.behind != 0) | (self.ahead != 0)
        trials = np.random.default_rng(0).uniform(0.01, 1 / self.species, (len(self.reads), 20))
        for _ in range(self.species):
            drifts = self.formulas(trials * is_present[self.reads[:, :1]])[: self.species]
            is_present |= (drifts != 0).any(axis=1)
        if is_present.all():
            return self
        is_read, numbers = is_present[self.reads[:, 0]], np.cumsum(is_present) - 1
        is_kept = np.append(is_present, [True] * len(self.changes))

        def formulas(read: Array) -> Array:
            every = np.zeros((len(is_read), *read.shape[1:]), read.dtype)
            every[is_read] = read
            return np.asarray(self.formulas(every)[is_kept])

        reads = np.array([(numbers[x], offset) for x, offset in self.reads[is_read]])
        changes = [
            [(numbers[x], *rest) for x, *rest in row if is_present[x]] for row in self.changes
        ]
        behind, ahead, places = (x[is_present] for x in (self.behind, self.ahead, self.places))
        return Equation(formulas, reads, changes, behind, ahead, self.is_bounded, places)

    def among(self, species: int, densities: Array) -> Array:
        """Densities of these species as those of all the model's."""
        every = np.zeros(species)
        every[self.places] = densities
        return every

    def uniform(self, state: Array) -> Array:
        return self.formulas(state[self.reads[:, 0]])

    def slopes(self, read: Array) -> Array:
        """The derivatives of all formulas, over the reads and then over any axes of `read`."""
        nudges = np.eye(len(read)).reshape(len(read), len(read), *[1] * (read.ndim - 1))
        return np.asarray(self.formulas(read[:, None] + 1j * NUDGE * nudges).imag / NUDGE)

    def beyond_ahead(self, deviations: Array) -> Array:
        """The change of all formulas from the state ahead. A small one keeps its digits."""
        base = self.ahead[self.reads[:, 0], None]
        direct = self.formulas(base + deviations) - self.formulas(base)
        linear = self.formulas(base + deviations * (0.5 + 1j * NUDGE)).imag / NUDGE
        return np.where(np.abs(deviations).max(axis=0) < SMALL_DEVIATION, linear, direct)

    def responses(self, state: Array) -> Array:
        """∂(du/dt)/∂u in a uniform state, over the reads and the two species."""
        slopes = self.slopes(state[self.reads[:, 0]])[: self.species].T
        return np.asarray(
            slopes[:, :, None] * (self.reads[:, :1] == np.arange(self.species))[:, None]
        )

    @cached_property
    def between(self) -> Array:
        """The responses along the line from the state ahead to that behind."""
        densities = np.linspace(0, 1, 17)[:, None]
        found = np.array(
            [self.responses(x) for x in self.ahead + densities * (self.behind - self.ahead)]
        )
        return np.where(np.isfinite(found), found, 0)

    @cached_property
    def turnover(self) -> float:
        """The size of the terms in the responses, by which their rounding is judged."""
        return float(np.abs(self.between).sum(axis=1).max())

    @cached_property
    def rate(self) -> float:
        """Of the fastest growth or decay in a uniform state."""
        return float(np.abs(np.linalg.eigvals(self.between.sum(axis=1))).max())

    @cached_property
    def diffusions(self) -> Array:
        """Of each species that migrates."""
        moments = np.abs(self.between) * self.reads[:, 1, None, None] ** 2 / 2
        found = moments.sum(axis=(1, 3)).max(axis=0)
        return np.asarray(found[found > 0])

    def relaxed(self, state: Array) -> Array | None:
        """The steady state that a uniform one tends to, if any."""

        def drift(time: float, densities: Array) -> Array:
            return self.uniform(densities)[: self.species]

        def is_at_rest(densities: Array) -> bool:
            return bool(np.abs(drift(0, densities)).max() <= ROUNDING * self.turnover)

        if is_at_rest(state):
            return state
        solver = scipy.integrate.LSODA(
            drift, 0, state, 1e15 / self.turnover, rtol=1e-10, atol=1e-15
        )
        for _ in range(MOST_RELAXATION_STEPS):
            if solver.status != "running" or not np.abs(solver.y).max() < 1e12:
                break
            solver.step()
            if is_at_rest(solver.y):
                return np.where(np.abs(solver.y) < 1e-9, 0, solver.y)
        return None

    def groups(self, state: Array) -> list[Group]:
        """The species near a state, in groups whose members all make each other."""
        responses = self.responses(state)
        if not np.isfinite(responses).all():
            raise ValueError("the rates are not smooth in a state of the start")
        is_coupled = np.abs(responses).max(axis=0) > ROUNDING * self.turnover
        is_fed_by = np.isfinite(
            scipy.sparse.csgraph.shortest_path(np.ascontiguousarray(is_coupled))
        )
        found = []
        for is_member in np.unique(is_fed_by & is_fed_by.T, axis=0):
            members = np.flatnonzero(is_member)
            growth = self._dispersion(responses[:, members][:, :, members])
            is_growing = bool(growth(np.zeros(1))[0] > 10 * ROUNDING * self.turnover)
            found.append(Group(members, growth, is_growing, is_fed_by[members[0]] & ~is_member))
        return found

    def _dispersion(self, responses: Array) -> Growth:
        def growth(decays: Array) -> Array:
            weights = np.expm1(-np.multiply.outer(decays, self.reads[:, 1]))
            matrices = responses.sum(axis=0) + np.tensordot(weights, responses, 1)
            return np.asarray(np.linalg.eigvals(matrices).real.max(axis=-1))

        return growth


@dataclass(frozen=True)
class Invader:
    """The species that multiply in the state ahead, and the others that make them there."""

    species: Array
    growth: Growth
    tip: Tip
    feeders: list[Group]

    def own_decays(self, speed: float) -> tuple[float, float]:
        """γ₋ and γ₊, at a speed above the tip's."""
        slow = decay_at(self.growth, speed, 0, self.tip.decay)
        return slow, decay_at(self.growth, speed, self.tip.decay)

    def fed_decay(self, speed: float) -> float:
        """Of the slowest tail that feeds it, which it then cannot fall below."""
        starts = (selected_tip(x.growth).decay if x.is_growing else 1e-9 for x in self.feeders)
        pairs = zip(self.feeders, starts, strict=True)
        return min((decay_at(x.growth, speed, y) for x, y in pairs if y < np.inf), default=np.inf)


def invader_of(equation: Equation, state: Array | None) -> Invader | None:
    groups = [] if state is None else equation.groups(state)
    found = [
        Invader(
            x.species,
            x.growth,
            selected_tip(x.growth),
            [y for y in groups if x.is_fed_by[y.species[0]]],
        )
        for x in groups
        if x.is_growing
    ]
    return max(found, key=lambda x: x.tip.speed, default=None)


def never_outgrows_its_tip(equation: Equation, behind: Array | None) -> bool:
    """Whether a lone species grows all the way, but never faster than its linearisation.

    If that only adds, the comparison principle makes the front pulled. Random states are tried.
    """
    responses = equation.responses(equation.ahead)[:, 0, 0]
    if equation.species > 1 or (responses[equation.reads[:, 1] != 0] < 0).any():
        return False
    far = 1e6 * (equation.behind - equation.ahead) if behind is None else behind - equation.ahead

    def growth(densities: Array) -> Array:
        return np.asarray(equation.beyond_ahead(far * densities)[0] / far)

    uniform = np.tile(np.linspace(0, 1, 200)[1:-1], (len(responses), 1))
    random, shape = np.random.default_rng(0), (len(responses), 2000)
    densities = np.concatenate([random.random(shape) ** x for x in (0.1, 1, 10)], axis=1)
    densities *= 10 ** -random.exponential(1, densities.shape[1])
    rounding = 1e-9 * equation.turnover * densities.max(axis=0)
    return bool(
        (growth(uniform) > 0).all()
        and (growth(densities) <= responses @ densities + rounding).all()
    )
