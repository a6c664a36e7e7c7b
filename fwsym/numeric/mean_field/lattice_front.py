"""The front that a start grows into: which state it invades, how fast, and how noisily."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from sympy import Expr

from ...derivations.core import nodes
from ...support.inputs import Array
from ..values import CacheKey, Compile, Values, at_each_point, evaluates
from .comoving import Comoving, Scales
from .equation import ROUNDING, Equation
from .near_pinning import NearPinning
from .reduction import reduced
from .tips import Invader, groups_near, invaders_among, never_outgrows_its_tip, pattern_in
from .wave_search import Wave, solved_wave, wave_from_step, why_not_established

PULLED, SEMI_PUSHED, FULLY_PUSHED = range(3)
STEEPEST = 1e9  # stands for γ₊/γ₋ where nothing grows in the tip
LEAST_LEAD = 1e-6  # over the tip, relative to the natural speed, that counts as pushed
PRESENT = 1e-3  # the least height of a species that takes part in a front, in its own unit
SPLITS = "the front splits in two, so it has no single speed; start from the state between them"


class Splits(ValueError):
    """The start grows into two fronts, which drift apart."""


class FormsPatterns(ValueError):
    """The state ahead gives way to stripes or oscillations."""


def _require_front(equation: Equation) -> None:
    if np.allclose(equation.behind, equation.ahead, rtol=1e-12, atol=0):
        raise ValueError(
            "the two states of the start differ at most in neutral labels, so their boundary only "
            "spreads and has no wave"
        )
    if not equation.rate > ROUNDING * equation.turnover:
        raise ValueError("nothing grows or decays in the mean field, so it spreads and has no wave")
    if not len(equation.diffusions):
        raise ValueError("nothing migrates, so there is no wave")


def _invaders(equation: Equation, state: Array | None) -> list[Invader]:
    return [] if state is None else invaders_among(groups_near(equation, state))


@dataclass(frozen=True)
class LatticeFront:
    """Any growing tip lies ahead in the `equation`, which is mirrored if `direction` is −1.

    `behind` is the steady state that the start leaves there, if it has one. The `invaders` multiply
    in the state ahead, and the fastest comes first.
    """

    equation: Equation
    behind: Array | None
    invaders: list[Invader]
    direction: int

    @classmethod
    def of(cls, equation: Equation) -> "LatticeFront":
        if not np.array_equal(equation.behind, equation.ahead):
            equation = reduced(equation)
        _require_front(equation)
        behind, ahead = (equation.relaxed(x) for x in (equation.behind, equation.ahead))
        if equation.species == 1 and behind is not None and ahead is not None:
            if np.allclose(behind, ahead, rtol=1e-6, atol=1e-9):
                raise ValueError("both states of the start tend to the same one, so no front lasts")
            equation = replace(equation, behind=behind, ahead=ahead)
        mirror = equation.mirrored()
        forwards, backwards = _invaders(equation, ahead), _invaders(mirror, behind)
        if equation.species == 1 and forwards and backwards:
            raise Splits(f"each state invades the other: {SPLITS}")
        if backwards and behind is not None and not forwards:
            front = cls(replace(mirror, ahead=behind), ahead, backwards, -1)
        elif ahead is None:
            raise ValueError("the state ahead tends to no steady one, so no wave can enter it")
        else:
            front = cls(replace(equation, ahead=ahead), behind, forwards, 1)
            # The solver holds the state ahead fixed, so the front should run into that.
            if equation.species > 1 and behind is not None and not forwards and not front.advances:
                turned = cls(replace(mirror, ahead=behind), ahead, [], -1)
                front = turned if turned.advances else front
        if pattern := pattern_in(groups_near(front.equation, front.equation.ahead)):
            raise FormsPatterns(
                f"the invaded state is unstable to {pattern}, so this is a pattern-forming front, "
                "which fwsym does not solve; noise would also start the pattern everywhere"
            )
        return front

    @property
    def invader(self) -> Invader | None:
        return self.invaders[0] if self.invaders else None

    @cached_property
    def scales(self) -> Scales:
        equation, invader = self.equation, self.invader
        short, long = 1 / np.arccosh(1 + equation.rate / 2 / np.sort(equation.diffusions)[[0, -1]])
        drop = np.abs(equation.behind - equation.ahead)
        if invader is None or invader.tip.decay == np.inf:
            return Scales(
                short, max(long, 0.1 * equation.reach), None, equation.rate, int(drop.argmax())
            )
        tip, lead = 1 / invader.tip.decay, invader.species[drop[invader.species].argmax()]
        growth = invader.group.growth(np.zeros(1))[0]
        if equation.species == 1:  # its front is no wider than its fastest growth allows
            tip, growth = min(tip, 30 * long), max(growth, equation.rate / 900)
        return Scales(
            min(short, tip),
            max(long, tip),
            tip,
            growth,
            int(lead),
            invader.tip.speed,
            4 * invader.tip.bend / tip**3,
            tuple(np.concatenate([invader.species, *(x.species for x in invader.feeders)])),
            is_anomalous=invader.linear != invader.tip,
        )

    @cached_property
    def _is_below_its_tip(self) -> bool:
        return never_outgrows_its_tip(self.equation, self.behind)

    @property
    def _linear_speed(self) -> float:
        return self.invader.linear.speed if self.invader and self.scales.tip else -np.inf

    @cached_property
    def _pattern_behind(self) -> str | None:
        return None if self.behind is None else pattern_in(groups_near(self.equation, self.behind))

    @cached_property
    def _solved(self) -> Comoving | NearPinning | None:
        return solved_wave(self.equation, self.scales)

    @property
    def advances(self) -> bool:
        """Whether the fast solvers find a wave that runs into the state ahead."""
        return self._solved is not None and self._solved.speed > 1e-6 * self.scales.speed

    @cached_property
    def _search(self) -> Wave | ValueError:
        """A failure is kept too, since every result would otherwise search again."""
        is_plain = self.equation.species == 1 and not self._pattern_behind
        try:
            return wave_from_step(
                self.equation, self.scales, self._solved, self.behind, self._linear_speed, is_plain
            )
        except ValueError as reason:
            return reason

    @property
    def wave(self) -> Wave:
        if isinstance(found := self._search, ValueError):
            raise found
        if self.equation.species == 1 and self.behind is not None and not self._pattern_behind:
            drop = self.behind - self.equation.ahead
            if abs(found.profile[0, 0] - drop) > 0.1 * abs(drop):
                raise Splits(f"a stable state lies between those of the start: {SPLITS}")
        return found

    @cached_property
    def _is_pulled(self) -> bool:
        least = self._linear_speed + LEAST_LEAD * self.scales.speed
        return self.scales.tip is not None and (self._is_below_its_tip or self.wave.speed < least)

    @cached_property
    def _leader(self) -> Invader | None:
        """The invader whose tip the front has. A pushed front may outrun the fastest tip."""
        if self._is_pulled:
            return self.invader
        near = np.abs(self.wave.profile[:, self.wave.points > -10 * self.scales.long])
        present = (x for x in self.invaders if near[x.species].max() > PRESENT)
        return next((x for x in present if x.tip.decay < np.inf), None)

    @property
    def _own_speed(self) -> float:
        if self._is_pulled:
            return self._linear_speed
        return self.wave.speed if abs(self.wave.speed) > 1e-9 * self.scales.speed else 0.0

    @property
    def speed(self) -> float:
        return self.direction * self._own_speed

    @property
    def is_pinned(self) -> bool:
        return (
            not self._is_pulled and isinstance(self.wave, NearPinning) and not self.wave.direction
        )

    @property
    def barrier(self) -> float:
        """The lattice's barrier between two sites over the front's diffusion, in demes of one."""
        if not self.is_pinned:
            return 0.0
        assert isinstance(self.wave, NearPinning)
        return self.wave.stiffness / (2 * np.pi**2 * self.wave.projection())

    def is_pinned_in(self, size: float) -> bool:
        """Whether drift, in demes of this size, seldom carries it over that barrier."""
        return size * self.barrier > nodes.HIGHEST_BARRIER

    @cached_property
    def steepness(self) -> float:
        if self._is_pulled:
            return 1.0
        if self._leader is None:
            return STEEPEST
        slow, steep = self._leader.own_decays(self._own_speed)
        return float(
            np.clip(min(steep, self._leader.fed_decay(self._own_speed)) / slow, 1, STEEPEST)
        )

    @property
    def _has_own_tip(self) -> bool:
        """Whether the front ends in the tip of its invader, and not in a tail that feeds that."""
        if (leader := self._leader) is None:
            return False
        speed = self._own_speed
        return self._is_pulled or leader.own_decays(speed)[1] <= leader.fed_decay(speed)

    @property
    def anomaly(self) -> float:
        """The share of the speed that rests on the far tail of a species that the front outruns."""
        if not self._is_pulled or self.invader is None or not np.isnan(self.invader.linear.bend):
            return 0.0
        equation, feeders = self.equation, [y for x in self.invader.feeders for y in x.species]
        invaded = equation.ahead + 0.3 * np.isin(range(equation.species), self.invader.species)
        if equation.drift(invaded)[feeders].any():  # the front makes its own feeders
            return 0.0
        fastest = max(x.tip.speed for x in self.invaders)
        return abs(self._own_speed - fastest) / max(abs(self._own_speed), abs(fastest))

    @property
    def kind(self) -> int:
        return PULLED if self._is_pulled else FULLY_PUSHED if self.steepness > 2 else SEMI_PUSHED

    @cached_property
    def projection(self) -> float:
        if self.kind != FULLY_PUSHED:
            name = (
                "pulled; see 'wandering'"
                if self._is_pulled
                else "semi-pushed; see 'noise_exponent'"
            )
            raise ValueError(
                f"the noise of the tip outweighs that of the bulk, as the front is {name}"
            )
        if self._pattern_behind and self.equation.species == 1:
            raise ValueError(
                f"the front leaves {self._pattern_behind}, so it has no steady profile"
            )
        with np.errstate(all="ignore"):
            return self.wave.projection()

    @cached_property
    def _deviations(self) -> Array:
        """From the state ahead, over the species and some points of the front."""
        equation = self.equation
        if equation.species == 1:
            return (equation.behind - equation.ahead)[:, None]
        return self.wave.profile

    @cached_property
    def _invading(self) -> float:
        assert self.invader
        deviations = (self.equation.units[:, None] * self._deviations)[self.invader.species]
        return float(max(np.maximum(x * deviations, 0).sum(axis=0).max() for x in (1, -1)))

    @property
    def height(self) -> float:
        """The most individuals of the invader that a site holds, over N."""
        if self.equation.species == 1 and self.behind is None:
            raise ValueError(
                "nothing checks the growth behind the front, so no number of individuals cuts off "
                "its tip; a population that survives spreads at its 'lattice_speed'"
            )
        return self._invading if self.invader else float(self.equation.units[self.scales.lead])

    def _variance(self, rates: Array, weights: Array) -> float:
        """What the events add to the variance of a weighted sum of the densities."""
        jumps = [sum(k * weights[x] for x, _, k in row) for row in self.equation.changes]
        return float(rates @ np.square(jumps))

    @cached_property
    def noise(self) -> float:
        """The N at which drift is as strong as growth and migration together."""
        equation, invader = self.equation, self.invader
        if invader and self._is_pulled:  # the variance that one individual of the tip adds
            counted = np.isin(range(equation.species), invader.species)
            slopes = equation.slopes(equation.ahead[equation.reads[:, 0]])[equation.species :]
            each = counted / equation.units / counted.sum()
            added = self._variance(
                np.abs(slopes @ each[equation.reads[:, 0]]), counted * equation.units
            )
            speed = invader.tip.bend * invader.tip.decay**2
            return (added or equation.turnover) / speed / self._invading
        # Of the species that matter to another, the one with the fewest individuals rules.
        others = np.abs(equation.between).max(axis=(0, 1)) * (1 - np.eye(equation.species))
        heights = np.abs(self._deviations).max(axis=1)
        matters = (others.any(axis=0) | (np.arange(len(heights)) == self.scales.lead)) & (
            heights > PRESENT * heights.max()
        )
        found = []
        for species in np.flatnonzero(matters if matters.any() else heights):
            own = np.abs(self._deviations[species]) / heights[species]
            place = np.flatnonzero(own >= 0.5)[-1]
            halfway = equation.ahead + self._deviations[:, place] * 0.5 / own[place]
            weights = np.eye(equation.species)[species] * 2 / heights[species]
            added = self._variance(equation.uniform(halfway)[equation.species :], weights)
            found.append(added or equation.turnover / (heights * equation.units)[species])
        return max(found) / (self.scales.long * equation.rate)

    def tip_length(self, size: float) -> float:
        """L, in decay lengths, for demes of this size."""
        return max(float(np.log(size / self.noise)), 0) + 2

    def settling_time(self, size: float) -> float:
        """Roughly when the front has forgotten its start. A long tip takes longest."""
        if not self.invader or self.invader.tip.decay == np.inf:
            return 30 / self.equation.rate
        tip = self.invader.tip
        of_tip = 1.5 * (np.pi / self.tip_length(size)) ** 2 * tip.decay**3 * tip.bend
        of_push = tip.decay * (self._own_speed - tip.speed) / 1.5 if self._has_own_tip else 0
        return 5 / min(of_tip + of_push, self.equation.rate / 4)

    def shortfall(self, size: float) -> float:
        """Roughly the share by which demes of this size change the speed."""
        drift = self.noise / size
        if self.is_pinned_in(size):  # near its threshold, which may be here
            return float(drift ** (1 / 3))
        lost = drift ** min(self.steepness - 1, 1) * self.scales.speed
        if self.kind == FULLY_PUSHED:
            lost = max(lost, self.projection / size / self.scales.long)
        if self._leader and self._has_own_tip and self.steepness < 1.5:  # the logarithm may rule
            tip = self._leader.tip
            cut_off = (np.pi * tip.decay / self.tip_length(size)) ** 2 * tip.bend / 2
            lost = cut_off if self._is_pulled else min(lost, cut_off)
        return float(lost / (abs(self.speed) or self.scales.speed)) + self.anomaly

    def why_not_from(self, patch: Array) -> str:
        """Why a patch of these densities does not send out this front, if it does not."""
        if self.direction < 0 and self.invader:
            return "its surroundings invade it, and it dies out"
        if self.invader and self._is_pulled:  # any trace of what multiplies will do
            return ""
        if self.speed < 0 and self.equation.species == 1:
            equation = self.equation
            other = replace(equation.mirrored(), behind=equation.behind, ahead=equation.ahead)
            if self.speed + LatticeFront.of(other).speed < 0:
                return "it shrinks, and dies out"
        equation = self.equation if self.direction > 0 else self.equation.mirrored()
        return why_not_established(equation, self.scales, equation.from_model(patch), self.speed)


def equation_of(key: CacheKey) -> Equation:
    """From the expression that `LatticeSystem.packed` makes."""
    system, reads, changes, ends, is_bounded, places = key.arguments[0]
    function = key.part(system.expr)

    def formulas(read: Array) -> Array:
        values = {**dict(key.point), **dict(zip(system.variables, read, strict=True))}
        found = np.empty((len(system.expr), *read.shape[1:]), read.dtype)
        with np.errstate(all="ignore"):
            for row, value in enumerate(function(values)):
                found[row] = value
        return found

    behind, ahead = (np.array([key.value(x, {}) for x in end], float) for end in ends)
    if not min(*behind, *ahead) >= 0:
        raise ValueError("a count of the start is negative at these parameters")
    if is_bounded and max(*behind, *ahead) > 1:
        raise ValueError("a count of the start is above the capacity")
    whole = [[(int(x), int(offset), float(k)) for x, offset, k in row] for row in changes]
    basis = np.eye(int(max(places)) + 1)[:, np.array(places, int)]
    return Equation(formulas, np.array(reads, int), whole, behind, ahead, basis)


@lru_cache(maxsize=256)
def front_of(key: CacheKey) -> LatticeFront:
    return LatticeFront.of(equation_of(key))


@evaluates(nodes.OfLatticeWave, in_floats="a wave on the lattice, which has about 5 digits,")
def of_front(part: Compile, node: Expr, values: Values) -> Array:
    return at_each_point(lambda key: getattr(front_of(key), node.measure), part, node, values)


class NotEstablished(ValueError):
    """A patch sends out no wave."""


@lru_cache(maxsize=256)
def _fate(key: CacheKey) -> str:
    packed, runs = key.arguments
    point = frozenset(x for x in key.point if x[0] in packed.free_symbols)
    rows = np.array(key.value(runs, {}), float)
    patch = np.repeat(rows[:, 1:], rows[:, 0].astype(int), axis=0)
    return front_of(CacheKey((packed,), point, key.part)).why_not_from(patch)


def require_established(key: CacheKey) -> float:
    """Refuse unless the patch of a `PatchFails` node sends out its front."""
    if fate := _fate(key):
        raise NotEstablished(
            f"in the mean field this patch sends out no wave: {fate}. Release more, or for the "
            "speed of a front that has formed start from a Step"
        )
    return 0.0


@evaluates(nodes.PatchFails, in_floats="the fate of a patch")
def of_patch(part: Compile, node: Expr, values: Values) -> Array:
    return at_each_point(require_established, part, node, values)
