"""The engines that work by thinning: the island model, and any one-step polynomial rates.

The island's rates are written by hand, independently of the derivations. Polynomial rates are
W⁺ = (N − n₀)·gain and W⁻ = n₀·loss, so that rounding can never carry a deme out of 0 … N.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from ..arrays import Floats, Words
from ..native.streams import Word, unit
from ..spec.polynomials import Terms, count_grid, evaluate, maximum, reach_of, slack_of
from .base import Request
from .thinning import Rule, Step, Thinning, share_slots

LARGEST_TABLE = 200  # beyond this N the table outgrows the processor's cache


def island_rates(here: Any, neighbours: Any, N: int, m: float, s: float) -> tuple[Any, Any]:
    """W⁺ and W⁻ of a deme with `here` mutants, whose two neighbours hold `neighbours` in all."""
    mutant_parent = ((1 - m) * here + m * neighbours / 2) / N
    wild_parent = ((1 - m) * (N - here) + m * (2 * N - neighbours) / 2) / N
    return (1 + s) * (N - here) * mutant_parent, here * wild_parent


def _step_from_table(
    lattice: Any, site: int, edge: int, draw: Word, N: int, table: Words, constants: Floats
) -> int:
    row = 2 * (edge + lattice[site] * (2 * N + 1) + lattice[site - 1] + lattice[site + 1])
    return int(draw < table[row]) - int(draw > table[row + 1])


def _step_from_formula(
    lattice: Any, site: int, edge: int, draw: Word, N: int, table: Words, constants: Floats
) -> int:
    here, neighbours = lattice[site], lattice[site - 1] + lattice[site + 1]
    local, migrant, fitness = constants[0], constants[1], constants[2]
    up = fitness * (N - here) * (local * here + migrant * neighbours)
    down = here * (local * (N - here) + migrant * (2 * N - neighbours))
    level = unit(draw) * constants[3 + edge]
    return 2 * int(level <= up) - int(level <= up + down)


def _largest_rate(N: int, m: float, s: float) -> float:
    """The maximum of W⁺ + W⁻: linear in the neighbours, and a concave parabola in the deme."""
    best = 0.0
    for neighbours in (0, 2 * N):
        empty, half, full = (sum(island_rates(x, neighbours, N, m, s)) for x in (0, N / 2, N))
        bend = 2 * half - empty - full
        peak = np.clip(N / 2 + N * (full - empty) / (4 * bend), 0, N) if bend > 0 else 0
        for here in (0, np.floor(peak), np.ceil(peak), N):
            best = max(best, sum(island_rates(here, neighbours, N, m, s)))
    return float(best)


@lru_cache(maxsize=16)
def island_rule(N: int, m: float, s: float) -> tuple[Step, Rule]:
    """The step function and its data."""
    edge_bound = max(1, 1 + s) * m * N / 2  # an edge site has one neighbour like itself
    slots, slot_rate = share_slots(_largest_rate(N, m, s), edge_bound)
    bounds = (slots * slot_rate, slot_rate)
    constants = np.array([(1 - m) / N, m / (2 * N), 1 + s, *bounds])
    if N > LARGEST_TABLE:
        return _step_from_formula, Rule(N, 1, slots, slot_rate, 1, np.zeros(1, Word), constants)
    here, neighbours = np.ogrid[: N + 1, : 2 * N + 1]
    rates = np.stack(island_rates(here, neighbours, N, m, s), axis=-1).reshape(-1, 2)
    edge_mark = len(rates) | 1
    chances = np.zeros((edge_mark + len(rates), 2))
    chances[: len(rates)], chances[edge_mark:] = rates / bounds[0], rates / bounds[1]
    table = (np.minimum(chances, 1 - 2.0**-53) * 2.0**64).astype(Word)
    table[:, 1] = ~table[:, 1]  # downward moves take the top of the range
    return _step_from_table, Rule(N, 1, slots, slot_rate, edge_mark, table.ravel(), constants)


def _source(terms: Terms, N: int) -> str:
    """Python source of a polynomial. Terms with one coefficient are summed as integers."""
    by_factor = defaultdict(list)
    for factor, offsets in terms:
        cast = "float" if N ** len(offsets) * len(terms) >= 2**62 else "int64"
        product = "*".join(f"{cast}(lattice[site + {int(k)}])" for k in offsets)
        by_factor[float(factor)].append(product or "1")
    return " + ".join(f"{x!r}*({' + '.join(parts)})" for x, parts in by_factor.items()) or "0.0"


@lru_cache(maxsize=64)
def polynomial_rule(gain: Terms, loss: Terms, N: int) -> tuple[Step, Rule]:
    """The step function and its data. The source is built from numbers alone."""
    total: dict[tuple[int, ...], float] = defaultdict(float)
    for factor, offsets in gain:
        total[tuple(sorted(offsets))] += N * factor
        total[tuple(sorted((0, *offsets)))] -= factor
    for factor, offsets in loss:
        total[tuple(sorted((0, *offsets)))] += factor
    terms = tuple((factor, offsets) for offsets, factor in total.items())
    centre = count_grid(N, 257)
    peak, _, slack = maximum(terms, N, centre)
    edge_peak, _, edge_slack = maximum(terms, N, np.array([0.0, N]))
    if edge_peak <= 0:
        raise ValueError("no mutant or wild type ever enters a pure deme, so the front is frozen")
    bound = peak + slack + slack_of(terms, 0, centre)
    slots, slot_rate = share_slots(bound, edge_peak + edge_slack)
    namespace: dict[str, Any] = {"unit": unit, "int64": np.int64}
    exec(
        "def step(lattice, site, edge, draw, N, table, constants):\n"
        f"    up = (N - lattice[site]) * ({_source(gain, N)})\n"
        f"    down = lattice[site] * ({_source(loss, N)})\n"
        "    level = unit(draw) * constants[edge]\n"
        "    return int(level <= up) - int(constants[edge] - level < down)\n",
        namespace,
    )
    constants = np.array([slots * slot_rate, slot_rate])
    rule = Rule(N, reach_of(gain + loss), slots, slot_rate, 1, np.zeros(1, Word), constants)
    return namespace["step"], rule


@dataclass(frozen=True)
class Island(Thinning):
    kind = "island"
    stored_keys = ("capacity", "m", "bias")
    capacity: int
    m: float
    bias: float = 0.0

    @classmethod
    def build(cls, request: Request) -> Self | None:
        if not request.is_plain_front or request.hand_written != cls.kind:
            return None
        return cls(*(request.values[name] for name in ("N", "m", "s")))

    def rule(self) -> tuple[Step, Rule]:
        return island_rule(self.capacity, self.m, self.bias)

    def activity(self) -> float:
        return self.capacity**2 * self.m * (1 + self.bias / 2)

    def rates(self, counts: Sequence[Any]) -> tuple[Any, Any]:
        return island_rates(counts[1], counts[0] + counts[2], self.capacity, self.m, self.bias)


@dataclass(frozen=True)
class Polynomial(Thinning):
    kind = "polynomial"
    stored_keys = ("capacity", "gain", "loss", "width_separation")
    capacity: int
    gain: Terms
    loss: Terms
    width_separation: int = 0

    @classmethod
    def build(cls, request: Request) -> Self | None:
        if not request.is_plain_front or (rates := request.one_step_rates) is None:
            return None
        capacity, gain, loss = rates
        try:
            polynomial_rule(gain, loss, capacity)
        except ValueError:  # the front is frozen, or the rates couple too many sites to be bounded
            return None
        return cls(capacity, gain, loss, int(request.counts_kinks))

    def rule(self) -> tuple[Step, Rule]:
        return polynomial_rule(self.gain, self.loss, self.capacity)

    def work(self) -> float:
        return 2 * super().work()

    @property
    def turnover_excess(self) -> float:
        half = [self.capacity / 2] * (2 * self.reach + 1)
        return float(sum(self.rates(half))) - self.capacity / 2

    @cached_property
    def reach(self) -> int:
        return reach_of(self.gain + self.loss)

    def rates(self, counts: Sequence[Any]) -> tuple[Any, Any]:
        near = dict(enumerate(counts, -self.reach))
        gain, loss = evaluate(self.gain, near), evaluate(self.loss, near)
        return (self.capacity - near[0]) * gain, near[0] * loss
