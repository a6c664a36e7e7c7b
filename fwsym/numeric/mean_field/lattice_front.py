"""The front that a step grows into: which state it invades, how fast, and how noisily."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from sympy import Expr

from ...derivations.core import nodes
from ...derivations.core.symbols import tip_decay
from ...support.inputs import Array
from ..values import CacheKey, Compile, Values, elementwise, evaluates
from .comoving import Comoving, Scales, comoving_wave
from .equation import (
    ROUNDING,
    Equation,
    Growth,
    Invader,
    Tip,
    invader_of,
    never_outgrows_its_tip,
    selected_tip,
)
from .near_pinning import NearPinning, wave_near_pinning

PULLED, SEMI_PUSHED, FULLY_PUSHED = range(3)
WIDEST_PINNED = 1.6  # in sites; the lattice holds a wider front by under 1e-10 of its speed
STEEPEST = 1e9  # stands for γ₊/γ₋ where nothing grows in the tip
LEAST_LEAD = 1e-6  # over the tip, relative to the natural speed, that counts as pushed
SPLITS = "the front splits in two, so it has no single speed; start from the state between them"
UNSETTLED = (
    "the mean field settles into no steady wave at these parameters: it may split, oscillate or "
    "die out. See its history with fwsym.trajectory(..., method='deterministic')"
)


class Splits(ValueError):
    """The start grows into two fronts, which drift apart."""


@dataclass(frozen=True)
class LatticeFront:
    """Any growing tip lies ahead in the `equation`, which is mirrored if `direction` is −1.

    `behind` is the steady state that the start leaves there, if it has one.
    """

    equation: Equation
    behind: Array | None
    invader: Invader | None
    direction: int

    @classmethod
    def of(cls, equation: Equation) -> "LatticeFront":
        if equation.is_bounded and max(*equation.behind, *equation.ahead) > 1:
            raise ValueError("a count of the start is above the capacity")
        equation = equation.without_the_absent()
        if not equation.rate > ROUNDING * equation.turnover:
            raise ValueError(
                "nothing grows or decays in the mean field, so it spreads and has no wave"
            )
        if not len(equation.diffusions):
            raise ValueError("nothing migrates, so there is no wave")
        behind, ahead = (equation.relaxed(x) for x in (equation.behind, equation.ahead))
        mirror = equation.mirrored()
        forwards, backwards = invader_of(equation, ahead), invader_of(mirror, behind)
        if equation.species == 1 and behind is not None and ahead is not None:
            if np.allclose(behind, ahead, rtol=1e-6, atol=1e-9):
                raise ValueError("both states of the start tend to the same one, so no front lasts")
            if forwards and backwards:
                raise Splits(f"each state invades the other: {SPLITS}")
        if backwards and behind is not None and not forwards:
            return cls(replace(mirror, ahead=behind), ahead, backwards, -1)
        if ahead is None:
            raise ValueError("the state ahead tends to no steady one, so no wave can enter it")
        return cls(replace(equation, ahead=ahead), behind, forwards, 1)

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
        growth = invader.growth(np.zeros(1))[0]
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
        )

    @cached_property
    def _is_below_its_tip(self) -> bool:
        return never_outgrows_its_tip(self.equation, self.behind)

    @cached_property
    def _search(self) -> Comoving | NearPinning | None:
        scales = self.scales
        with np.errstate(all="ignore"):
            wave, error = comoving_wave(self.equation, scales) or (None, np.inf)
            speed = abs(wave.speed) if wave else 0.0
            is_standing = speed < 1e-6 * scales.speed
            is_resolved = error < 1e-5 * speed + 1e-8 * scales.speed
            found: Comoving | NearPinning | None = wave
            if not is_resolved or (is_standing and scales.short < WIDEST_PINNED):
                found = wave_near_pinning(self.equation, scales) or (
                    wave if error < 1e-3 * speed else None
                )
        # No wave is slower than its tip, but for the cut-off at the end of the mesh.
        is_too_slow = found and scales.tip and found.speed < scales.tip_speed - 0.02 * scales.speed
        return None if is_too_slow else found

    @property
    def _wave(self) -> Comoving | NearPinning:
        if (found := self._search) is None:
            raise ValueError(UNSETTLED)
        if self.equation.species == 1 and self.behind is not None:
            drop = self.behind - self.equation.ahead
            if abs(found.profile[0, 0] - drop) > 0.1 * abs(drop):
                raise Splits(f"a stable state lies between those of the start: {SPLITS}")
        return found

    @cached_property
    def _is_pulled(self) -> bool:
        if self.invader is None or self.invader.tip.decay == np.inf:
            return False
        least = self.invader.tip.speed + LEAST_LEAD * self.scales.speed
        return self._is_below_its_tip or self._wave.speed < least

    @property
    def _own_speed(self) -> float:
        if self.invader and self._is_pulled:
            return self.invader.tip.speed
        return self._wave.speed if abs(self._wave.speed) > 1e-9 * self.scales.speed else 0.0

    @property
    def speed(self) -> float:
        return self.direction * self._own_speed

    @property
    def is_pinned(self) -> bool:
        return (
            not self._is_pulled and isinstance(self._wave, NearPinning) and not self._wave.direction
        )

    @cached_property
    def steepness(self) -> float:
        if self._is_pulled:
            return 1.0
        speed = self._own_speed
        if self.invader is None or self.invader.tip.decay == np.inf:
            return STEEPEST
        slow, steep = self.invader.own_decays(speed)
        return float(np.clip(min(steep, self.invader.fed_decay(speed)) / slow, 1, STEEPEST))

    @property
    def _has_own_tip(self) -> bool:
        """Whether the front ends in the tip of its invader, and not in a tail that feeds that."""
        if self.invader is None or self.invader.tip.decay == np.inf:
            return False
        speed = self._own_speed
        return self._is_pulled or self.invader.own_decays(speed)[1] <= self.invader.fed_decay(speed)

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
        if self.is_pinned:
            raise ValueError(
                "the front is pinned between two sites, so it hops rarely and does not diffuse"
            )
        with np.errstate(all="ignore"):
            return self._wave.projection()

    @cached_property
    def noise(self) -> float:
        """The variance that an individual adds in a generation, over a natural speed."""
        equation, invader = self.equation, self.invader
        drop = equation.behind - equation.ahead
        if invader and self._is_pulled:
            counted = np.isin(np.arange(equation.species), invader.species)
            slopes = equation.slopes(equation.ahead[equation.reads[:, 0]])[equation.species :]
            rates = np.abs(slopes @ counted[equation.reads[:, 0]]) / counted.sum()
            speed = invader.tip.bend * invader.tip.decay**2
        else:
            counted = np.arange(equation.species) == self.scales.lead
            rates = 4 * equation.uniform(equation.ahead + drop / 2)[equation.species :]
            rates, speed = rates / drop[counted] ** 2, self.scales.long * equation.rate
        net = [sum(k for x, _, k in row if counted[x]) for row in equation.changes]
        return float((rates @ np.square(net) or equation.turnover) / speed)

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
        if self.is_pinned:  # near its threshold, which may be here
            return float(drift ** (1 / 3))
        lost = drift ** min(self.steepness - 1, 1) * self.scales.speed
        if self.kind == FULLY_PUSHED:
            lost = max(lost, self.projection / size / self.scales.long)
        if self.invader and self._has_own_tip and self.steepness < 1.5:  # the logarithm may rule
            tip = self.invader.tip
            cut_off = (np.pi * tip.decay / self.tip_length(size)) ** 2 * tip.bend / 2
            lost = cut_off if self._is_pulled else min(lost, cut_off)
        return float(lost / (abs(self.speed) or self.scales.speed))


@evaluates(nodes.Eigenvalue, in_floats="an eigenvalue")
def eigenvalue(part: Compile, node: Expr, values: Values) -> Array:
    entries = np.broadcast_arrays(*(part(x)(values) for row in node.args for x in row))
    matrices = np.stack(entries, -1).reshape(*entries[0].shape, len(node.args), -1).astype(float)
    is_finite = np.isfinite(matrices).all(axis=(-1, -2), keepdims=True)
    largest = np.linalg.eigvals(np.where(is_finite, matrices, 0)).real.max(axis=-1)
    return np.where(is_finite[..., 0, 0], largest, np.nan)


@lru_cache(maxsize=256)
def tip_of(key: CacheKey) -> Tip:
    """The growing tip of a relation λ(γ) that holds for these signs of γ."""
    relation, signs = key.arguments[0].expr, list(map(int, key.arguments[1]))

    def seen_from(sign: int) -> Growth:
        return lambda x: key.value(relation, {tip_decay: sign * x}) + 0 * x

    growing = [x for x in signs if seen_from(x)(np.array([1e-300]))[0] > 0]
    if not growing:
        raise ValueError(
            "nothing multiplies in a state of the start that is at rest, so no tip pulls the "
            "front; see 'lattice_speed'"
        )
    tip = selected_tip(seen_from(growing[0]))
    if tip.decay == np.inf:
        raise ValueError("rare individuals do not migrate forwards, so no tip pulls the front")
    return tip if growing[0] > 0 else tip.mirrored()


@lru_cache(maxsize=256)
def front_of(key: CacheKey) -> LatticeFront:
    """From the expression that `LatticeSystem.packed` makes."""
    system, reads, changes, ends, is_bounded, places = key.arguments[0]
    functions = [key.part(x) for x in system.expr]

    def formulas(read: Array) -> Array:
        values = {**dict(key.point), **dict(zip(system.variables, read, strict=True))}
        with np.errstate(all="ignore"):
            return np.array(np.broadcast_arrays(read[0], *(x(values) for x in functions))[1:])

    behind, ahead = (np.array([key.value(x, {}) for x in end], float) for end in ends)
    if not min(*behind, *ahead) >= 0:
        raise ValueError("a count of the start is negative at these parameters")
    whole = [[(int(x), int(offset), int(k)) for x, offset, k in row] for row in changes]
    return LatticeFront.of(
        Equation(
            formulas,
            np.array(reads, int),
            whole,
            behind,
            ahead,
            bool(is_bounded),
            np.array(places, int),
        )
    )


@evaluates(nodes.OfTip, nodes.OfLatticeWave)
def _of_a_front(part: Compile, node: Expr, values: Values, precise: bool) -> Any:
    if precise:
        raise NotImplementedError("a tip has about 9 digits, and a wave on the lattice about 5")
    answer = tip_of if isinstance(node, nodes.OfTip) else front_of

    def measured(point: Values) -> float:
        key = CacheKey(node.args, frozenset((x, float(y)) for x, y in point.items()), part)
        return float(getattr(answer(key), node.measure))

    return elementwise(measured, values, node.free_symbols)
