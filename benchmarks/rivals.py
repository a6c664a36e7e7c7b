"""Other ways to simulate the same models. Each returns its state changes and its seconds."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import cast

import numba
import numpy as np

from fwsym.simulate.arrays import Integers
from fwsym.simulate.native.compiled import Function, inlined
from fwsym.simulate.native.streams import next_word, open_stream, unit

Timing = tuple[float, float]
KEY = np.array([1, 2, 3], np.uint64)


def uncached(function: Function) -> Function:
    return cast(Function, numba.njit(error_model="numpy")(function))


def timed(work: Callable[[], float]) -> Timing:
    started = time.perf_counter()
    events = work()
    return events, time.perf_counter() - started


@inlined
def _relist(n: Integers, listed: Integers, place: Integers, count: int, site: int, N: int) -> int:
    quiet = (n[site] == 0 or n[site] == N) and n[site - 1] == n[site] == n[site + 1]
    if not quiet and place[site] < 0:
        listed[count], place[site] = site, count
        return count + 1
    if quiet and place[site] >= 0:
        moved = listed[count - 1]
        listed[place[site]], place[moved] = moved, place[site]
        place[site] = -1
        return count - 1
    return count


@uncached
def plain_islands(N: int, m: float, end: float, replicas: int) -> float:
    """Thinning over the demes that can change, at N trials a deme, with a clock at each trial."""
    size, stream, events = 1 << 15, open_stream(KEY, 0), 0
    for _ in range(replicas):
        n = np.where(np.arange(size) <= size // 2, N, 0)
        listed, place, count = np.empty(size, np.int64), np.full(size, -1), 0
        for site in (size // 2, size // 2 + 1):
            count = _relist(n, listed, place, count, site, N)
        now = 0.0
        while (now := now - np.log(unit(next_word(stream))) / (N * count)) < end:
            site = listed[int((1 - unit(next_word(stream))) * count)]
            before = n[site]
            parents = before + m / 2 * (n[site - 1] + n[site + 1] - 2 * before)
            up, down = (N - before) * parents, before * (N - parents)
            draw = unit(next_word(stream)) * N * N
            if draw <= up + down:
                n[site] += 1 if draw <= up else -1
                events += 1
                if before == 0 or before == N or n[site] == 0 or n[site] == N:
                    for near in range(site - 1, site + 2):
                        count = _relist(n, listed, place, count, near, N)
    return events


@uncached
def direct_kernel(lam: float, sites: int, generations: int, replicas: int) -> float:
    """The paper's method: replace a random individual, by a parent at a geometric distance."""
    stream, events, scale = open_stream(KEY, 0), 0, 1 / np.log(lam)
    for _ in range(replicas):
        n = (np.arange(sites) < sites // 2).astype(np.int8)
        for _ in range(sites * generations):
            site, side = divmod(int((1 - unit(next_word(stream))) * 2 * sites), 2)
            distance = 1 + int(np.log(unit(next_word(stream))) * scale)
            parent = n[min(max(site + (2 * side - 1) * distance, 0), sites - 1)]
            events += parent != n[site]
            n[site] = parent
    return events


def _replacements(demes: int, N: int, m: float) -> Iterator[tuple[float, str, str, str]]:
    """The island model as mass action: rate, parent, who dies, and what replaces it."""
    for site in range(demes):
        for source, share in ((site - 1, m / 2), (site, 1 - m), (site + 1, m / 2)):
            if 0 <= source < demes:
                for winner, loser in ("MW", "WM"):
                    yield share / N, f"{winner}{source}", f"{loser}{site}", f"{winner}{site}"


def _sharp_front(demes: int, N: int) -> dict[str, int]:
    mutants = {f"M{site}": N * (site < demes // 2) for site in range(demes)}
    return mutants | {f"W{site}": N - mutants[f"M{site}"] for site in range(demes)}


def with_rebop(demes: int, N: int, m: float, end: float, replicas: int) -> Timing:
    import rebop

    system = rebop.Gillespie()
    for rate, parent, dies, born in _replacements(demes, N, m):
        system.add_reaction(rate, [parent, dies], [parent, born, "events"])
    start = _sharp_front(demes, N)
    runs = (
        system.run(start, tmax=end, nb_steps=1, rng=seed, sparse=True, var_names=["events"])
        for seed in range(replicas)
    )
    return timed(lambda: sum(float(run["events"][-1]) for run in runs))


def with_gillespy2(demes: int, N: int, m: float, end: float, replicas: int) -> Timing:
    """Its C++ solver; compiling it is not timed."""
    import gillespy2

    model, start = gillespy2.Model(), _sharp_front(demes, N) | {"events": 0}
    model.add_species(
        [gillespy2.Species(name, count, mode="discrete") for name, count in start.items()]
    )
    for number, (rate, parent, dies, born) in enumerate(_replacements(demes, N, m)):
        constant = gillespy2.Parameter(f"k{number}", rate)
        model.add_parameter(constant)
        products = dict(Counter([parent, born, "events"]))
        model.add_reaction(
            gillespy2.Reaction(f"r{number}", {parent: 1, dies: 1}, products, rate=constant)
        )
    model.timespan(np.array([0, end]))
    solver = gillespy2.SSACSolver(model=model)
    return timed(
        lambda: sum(
            float(x["events"][-1]) for x in solver.run(number_of_trajectories=replicas, seed=1)
        )
    )


def hops_with_rebop(sites: int, each: int, end: float) -> Timing:
    """Walkers on a ring, which hop to either side at the rate 1."""
    import rebop

    system = rebop.Gillespie()
    for site in range(sites):
        for side in (-1, 1):
            system.add_reaction(1.0, [f"n{site}"], [f"n{(site + side) % sites}", "events"])
    start = {f"n{site}": each for site in range(sites)}
    options = {"tmax": end, "nb_steps": 1, "rng": 1, "sparse": True, "var_names": ["events"]}
    return timed(lambda: float(system.run(start, **options)["events"][-1]))


def hops_with_meso(sites: int, each: int, end: float) -> Timing:
    """The same in E-Cell4's next-subvolume method."""
    from ecell4_base import core, meso

    model, walker = core.NetworkModel(), core.Species("A", 0.0, 1.0)
    model.add_species_attribute(walker)
    # Its space has three dimensions. In a thick ring, no steps are wasted on the other two.
    world = meso.World(core.Real3(sites, 1e4, 1e4), core.Integer3(sites, 1, 1))
    world.bind_to(model)
    for site in range(sites):
        world.add_molecules(walker, each, core.Integer3(site, 0, 0))
    simulator = meso.Simulator(world, model)
    simulator.initialize()

    def run() -> float:
        simulator.run(end)
        return float(simulator.num_steps())

    return timed(run)
