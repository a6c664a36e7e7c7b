"""Measurements on any population, from its counts over (i, j, species)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..native.compiled import compiled, inner, inner_inlined
from ..native.memory import call_at, pointer
from .formulas import FIRST_READ, Summands, extent_of
from .fronts import EVENTS, Recorder, record, steps_of
from .stopping import Watch

# In a species' place: the site's i (di = 0) or j (di = 1); and, in a table, the sum number di.
COORDINATE, LINEAR = -1, -2
Count = tuple[int, int, int]  # species, di, dj
Linear = tuple[float, tuple[tuple[float, int, int, int], ...]]  # a constant, and weighted counts
Factor = Count | Linear
Observed = tuple[str, tuple[tuple[float, tuple[Factor, ...]], ...]]  # a name, and weighted products
TOTAL, TIP, REAR, HAS_TIP, IS_FULL = range(5)


class Polynomials(NamedTuple):
    """Term k multiplies the factors from ends[k] to ends[k + 1]; likewise a sum adds its counts."""

    owner: Integers  # which polynomial each term belongs to
    weight: Floats
    ends: Integers
    factors: Integers
    bounds: Integers  # polynomial, then its least and greatest di and dj
    constants: Floats  # of the sums
    sum_ends: Integers
    summands: Floats  # a weight, and then a count


def counts_in(observed: Observed) -> Iterator[tuple[int, ...]]:
    """With the coordinates."""
    for _, factors in observed[1]:
        for factor in factors:
            yield from (x[1:] for x in factor[1]) if len(factor) == 2 else [factor]


def polynomials_of(observed: tuple[Observed, ...]) -> Polynomials:
    terms = [(owner, *term) for owner, (_, own) in enumerate(observed) for term in own]
    bounds = np.zeros((len(observed), 4), np.int64)
    for owner, own in enumerate(observed):
        bounds[owner] = extent_of([x[1:] for x in counts_in(own) if x[0] != COORDINATE])
    factors = [x for _, _, own in terms for x in own]
    sums = list(dict.fromkeys(x for x in factors if len(x) == 2))
    return Polynomials(
        np.array([owner for owner, _, _ in terms], np.int64),
        np.array([weight for _, weight, _ in terms], float),
        np.cumsum([0, *(len(own) for _, _, own in terms)]),
        np.array(
            [(LINEAR, sums.index(x), 0) if len(x) == 2 else x for x in factors], np.int64
        ).reshape(-1, 3),
        bounds,
        np.array([constant for constant, _ in sums], float),
        np.cumsum([0, *(len(summands) for _, summands in sums)]),
        np.array([x for _, summands in sums for x in summands], float).reshape(-1, 4),
    )


class Census(NamedTuple):
    """What to measure, and where a batch of replicas writes it. A box has no background."""

    is_box: bool
    walls: bool
    is_front: bool
    capacity: float
    least: float  # by which a count must differ from its background to be a tip
    behind: Floats
    ahead: Floats
    separations: Integers
    polynomials: Polynomials
    first_site: int  # of the density
    tallies: Floats  # replica, sample, column, species
    pairs: Floats  # replica, sample, separation, species
    diversity: Floats  # replica, sample, separation; NaN without a living pair
    sums: Floats  # replica, sample, polynomial
    density: Floats  # replica, asked time, i, j, species
    summands: Summands
    summed: Floats  # replica, sample, summand
    watch: Watch
    most_events: float  # of a replica that has no limit in time
    endings: Floats  # replica: the TIME at which it stopped, and the CAUSE


@inner_inlined
def _count(census: Census, counts: Floats, row: int, column: int, species: int) -> float:
    rows, columns, _ = counts.shape
    if 0 <= row < rows and 0 <= column < columns:
        return float(counts[row, column, species])
    if census.is_box:
        return float(counts[row % rows, column % columns, species])
    return float(census.behind[species] if row < 0 else census.ahead[species])


@inner
def total_of(census: Census, counts: Floats, first: int, species: int) -> float:
    """On the line, the total is the excess over the two backgrounds that meet after site 0."""
    ahead = census.ahead[species]
    total = (first - 1) * (census.behind[species] - ahead)
    for row in range(counts.shape[0]):
        for column in range(counts.shape[1]):
            total += counts[row, column, species] - ahead
    return float(total)


@inner
def _tally(census: Census, counts: Floats, first: int, species: int, tally: Floats) -> None:
    behind, ahead = census.behind[species], census.ahead[species]
    rows, columns, _ = counts.shape
    total, tip, rear, least = total_of(census, counts, first, species), -1, rows, census.capacity
    for row in range(rows):
        for column in range(columns):
            count = counts[row, column, species]
            least = min(least, count)
            tip = row if abs(count - ahead) >= census.least else tip
            rear = min(rear, row) if abs(count - behind) >= census.least else rear
    has_tip = tip >= 0 or behind != ahead
    tally[TOTAL], tally[HAS_TIP], tally[TIP] = total, has_tip, has_tip * (first + tip)
    tally[REAR] = first + rear
    tally[IS_FULL] = least == census.capacity and (census.is_box or behind == ahead == least)


@inner
def _unlike(census: Census, counts: Floats, separation: int, species: int) -> float:
    """The mean of u(1 − u′) + u′(1 − u) over the pairs of sites that a box has."""
    rows, columns, _ = counts.shape
    pairs, total = rows - separation if census.walls else rows, 0.0
    other = separation % rows
    for row in range(pairs):
        for column in range(columns):
            here, there = counts[row, column, species], counts[other, column, species]
            total += here * (census.capacity - there) + there * (census.capacity - here)
        other = other + 1 if other + 1 < rows else 0
    return float(total / (pairs * columns * census.capacity**2))


@inner
def _diversity(census: Census, counts: Floats, separation: int) -> float:
    """Of all pairs of individuals that are so far apart in a box, the share of unlike species."""
    rows, columns, kinds = counts.shape
    unlike = pairs = 0.0
    for row in range(rows - separation if census.walls else rows):
        other = (row + separation) % rows
        for column in range(columns):
            here = there = 0.0  # of the species so far
            for species in range(kinds):
                first, second = counts[row, column, species], counts[other, column, species]
                unlike += first * there + second * here
                here, there = here + first, there + second
            pairs += here * there
    return unlike / pairs if pairs else np.nan


@inner_inlined
def _linear_sum(census: Census, counts: Floats, row: int, column: int, number: int) -> float:
    table = census.polynomials
    total = table.constants[number]
    for index in range(table.sum_ends[number], table.sum_ends[number + 1]):
        weight, species, di, dj = table.summands[index]
        total += weight * _count(census, counts, row + int(di), column + int(dj), int(species))
    return float(total)


@inner_inlined
def _summed_sites(census: Census, counts: Floats, bounds: Integers) -> tuple[int, int, int, int]:
    """The ranges of the rows and the columns. A site that would read beyond a wall is left out."""
    (least_di, most_di, least_dj, most_dj), (rows, columns, _) = bounds, counts.shape
    if census.walls:
        return -least_di, rows - most_di, -least_dj, columns - most_dj
    return (0, rows, 0, columns) if census.is_box else (-most_di, rows - least_di, 0, columns)


@inner
def _sum_formulas(census: Census, counts: Floats, first: int, sums: Floats) -> None:
    table = census.summands
    for number, address in enumerate(table.addresses):
        low, high, left, right = _summed_sites(census, counts, table.bounds[number])
        reads, constants = (
            table.reads[table.ends[number] : table.ends[number + 1]],
            table.numbers[number],
        )
        for row in range(low, high):
            for column in range(left, right):
                table.inputs[0], table.inputs[1] = first + row, 1 + column
                for place in range(len(reads)):
                    species, di, dj = reads[place]
                    count = _count(census, counts, row + di, column + dj, species)
                    table.inputs[FIRST_READ + place] = count
                sums[number] += call_at(address, pointer(table.inputs), pointer(constants))


@inner
def _sum_polynomials(census: Census, counts: Floats, first: int, sums: Floats) -> None:
    table = census.polynomials
    for term, owner in enumerate(table.owner):
        low, high, left, right = _summed_sites(census, counts, table.bounds[owner])
        total = 0.0
        for row in range(low, high):
            for column in range(left, right):
                product = 1.0
                for factor in range(table.ends[term], table.ends[term + 1]):
                    species, di, dj = table.factors[factor]
                    if species == COORDINATE:
                        product *= column + 1 if di else first + row
                    elif species == LINEAR:
                        product *= _linear_sum(census, counts, row, column, di)
                    else:
                        product *= _count(census, counts, row + di, column + dj, species)
                total += product
        sums[owner] += table.weight[term] * total


@inner
def _copy_density(census: Census, counts: Floats, first: int, density: Floats) -> None:
    for row in range(density.shape[0]):
        for column in range(density.shape[1]):
            for species in range(density.shape[2]):
                own = census.first_site + row - first
                density[row, column, species] = _count(census, counts, own, column, species)


@compiled
def take_census(
    recorder: Recorder,
    census: Census,
    replica: int,
    sample: int,
    counts: Floats,
    first: int,
    events: float,
) -> None:
    """Measure one population, whose counts begin at the site `first`, at one sampling time."""
    for species in range(counts.shape[2]):
        _tally(census, counts, first, species, census.tallies[replica, sample, :, species])
        for index in range(census.pairs.shape[2]):
            unlike = _unlike(census, counts, census.separations[index], species)
            census.pairs[replica, sample, index, species] = unlike
    for index in range(census.diversity.shape[2]):
        census.diversity[replica, sample, index] = _diversity(
            census, counts, census.separations[index]
        )
    _sum_polynomials(census, counts, first, census.sums[replica, sample])
    _sum_formulas(census, counts, first, census.summed[replica, sample])
    asked = recorder.asked[sample]
    if asked >= 0:
        _copy_density(census, counts, first, census.density[replica, asked])
    if census.is_front:
        edges, levels = steps_of(counts.ravel() / census.capacity, first)
        record(recorder, replica, sample, edges, levels, events)
    recorder.series[replica, sample, EVENTS] = events


@compiled
def trimmed(counts: Floats, first: int, behind: Floats, ahead: Floats) -> tuple[Floats, int]:
    """Counts on the line without their ends that equal the backgrounds, and their first site."""
    low, high = 0, len(counts)
    while low < high and _is_at(counts, low, behind):
        low += 1
    while low < high and _is_at(counts, high - 1, ahead):
        high -= 1
    return counts[low:high], first + low


@inner_inlined
def _is_at(counts: Floats, row: int, background: Floats) -> bool:
    for species in range(len(background)):  # noqa: SIM110  (numba has no generators)
        if counts[row, 0, species] != background[species]:
            return False
    return True
