"""Prints the tables of the manual's benchmarks, or those whose functions are named as arguments."""

import math
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import rivals
import sympy
from any_events import any_events
from closures import closures
from networks import network_sizes, networks
from timing import Contender, island, ours, race

import fwsym
from fwsym.models.model import Model
from fwsym.symbols import N, i, j, k, m, n, s

MEMORY_PROBE = """
import fwsym
model = fwsym.IslandModel(N=20, m=0.2, s={})
data = fwsym.run(model, times=[{}], replicas={}, seed=1, workers=1)
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(1e9 * data.seconds / data.attrs["events"], peak.split()[1])
"""
CHAIN_PROBE = """
import time, fwsym
from fwsym import Box, OneMutant, Patch, gallery
contact, islands = gallery.contact_process.model.subs(b=3), fwsym.IslandModel(m=0.1, s=-0.1)
def solve(model, start, habitat, name):
    began = time.perf_counter()
    try:
        value = fwsym.derive(model, start=start, habitat=habitat)[name]()
    except ValueError:
        value = float("nan")
    return value, time.perf_counter() - began
solve(contact, OneMutant(), Box(16), "absorption_time")  # which compiles
value, seconds = solve({})
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(value, seconds, peak.split()[1])
"""


def simulators() -> None:
    print("| Against | Theirs, ns an event | Ours | Ratio |\n| --- | --- | --- | --- |")
    for size, migration in ((40, 0.2), (20, 0.05), (10, 0.25)):
        replicas = int(4e2 / (size**2 * migration)) + 1
        plain = partial(rivals.plain_islands, size, migration, 1e4, replicas)
        race(
            f"plain loop, N = {size}, m = {migration}",
            partial(rivals.timed, plain),
            ours(island(size, migration), 1e4, 8 * replicas),
        )
    for name, rival in (("rebop", rivals.with_rebop), ("GillesPy2", rivals.with_gillespy2)):
        race(
            f"{name}, 100 demes",
            partial(rival, 100, 20, 0.2, 1000.0, 3),
            ours(island(20, 0.2), 1e3, 500),
            count=3,
        )
    direct = partial(rivals.direct_kernel, 0.5, 4096, 1000, 5)
    race(
        "direct method, 4,096 sites",
        partial(rivals.timed, direct),
        ours(fwsym.GeometricModel(lam=0.5, s=0), 1e3, 800),
    )
    race(
        "one thread, against two",
        ours(island(20, 0.2), 1e3, 1600),
        ours(island(20, 0.2), 1e3, 1600, workers=2),
    )
    for title, sites in (("nearest", (-1, 1)), ("second", (-2, -1, 1, 2))):
        parent = (1 - m) * n[i] + m * sum(n[i + x] for x in sites) / len(sites)
        own = fwsym.LatticeModel(
            up=(1 + s) * (N - n[i]) * parent / N, down=n[i] * (N - parent) / N, capacity=N
        )
        race(
            f"own rates, {title} neighbours",
            ours(own.subs(N=20, m=0.2, s=0), 1e3, 300),
            ours(island(20, 0.2), 1e3, 500),
        )
    apart = ours(island(20, 0.2), 1e5, 2, initial=[0] * 10**5 + [20] * 10**5)
    race("three kinks 100,000 sites apart", apart, ours(island(20, 0.2), 1e5, 6))


def kernels() -> None:
    """An event of each against one of the islands."""
    print("\n| Kernel | Its ns an event | An island's | Ratio |\n| --- | --- | --- | --- |")

    def cut(expression: sympy.Expr, reach: int) -> Model:
        kernel = fwsym.Kernel.from_expression(expression, reach=reach)
        return fwsym.KernelModel(kernel, s=0)

    models: dict[str, Model] = {
        f"geometric, λ = {lam}": fwsym.GeometricModel(lam=lam, s=0)
        for lam in (0.15, 0.55, 0.9, 0.985)
    }
    models |= {
        "lognormal, median 20": fwsym.KernelModel(fwsym.Kernel.lognormal(20, 1, reach=2000), s=0),
        "uniform to 1,000": fwsym.KernelModel(fwsym.Kernel.uniform(1000), s=0),
        **{f"k^−{x} to 10,000": cut(k**-x, 10**4) for x in (4, 3.2, 2)},
        "neighbours, and 1% at 1,000": fwsym.KernelModel(fwsym.Kernel({1: 99, 1000: 1}), s=0),
    }
    for title, model in models.items():
        events, _ = ours(model, 200, 4)()
        race(title, ours(model, 200, math.ceil(6e7 / events)), ours(island(20, 0.2), 1e3, 500), 5)


def leaps() -> None:
    """Both engines follow the same fronts for the same time, so their speeds are as noisy."""
    print("\n| N | Exact, µs a generation | Leaps | Ratio |\n| --- | --- | --- | --- |")

    def generations(size: int, last: float, method: str) -> Contender:
        timed = ours(fwsym.IslandModel(N=size, m=0.5, s=0.5), last, 2, method=method, profile=0)
        return lambda: (int(2000 * last), timed()[1])

    for size, last in ((10**2, 2e4), (10**3, 2e3), (10**4, 300), (10**5, 100)):
        race(f"{size:,}", generations(size, last, "exact"), generations(size, last, "leap"), 3)
    print("\n| N | Leaps, µs a generation | At N = 1e5 | Ratio |\n| --- | --- | --- | --- |")
    for power in (9, 12, 15):
        large, small = (generations(10**x, 2000, "leap") for x in (power, 5))
        race(f"1e{power}", large, small, 3)


def scaling() -> None:
    print("\n| s | t | Replicas | ns an event | Peak memory, MB |\n| --- | --- | --- | --- | --- |")
    for case in ((0, 1e4, 30), (0, 1e5, 30), (0, 1e4, 300), (1, 1e3, 100), (1, 1e4, 100)):
        printed = subprocess.check_output(
            [sys.executable, "-c", MEMORY_PROBE.format(*case)], text=True
        )
        cost, kilobytes = map(float, printed.split())
        print(
            f"| {case[0]} | {case[1]:,.0f} | {case[2]:,} | {cost:.1f} | {kilobytes / 1024:.0f} |",
            flush=True,
        )


def box_memory() -> None:
    model, times = fwsym.IslandModel(N=10, m=0.2, s=0), np.linspace(0, 1, 1000)
    options: dict[str, Any] = {"start": fwsym.Mixed(0.5), "seed": 1, "progress": False}
    fwsym.run(model, times=[1], habitat=fwsym.Box(4), replicas=2, **options)
    print("\n| Threads | Result, MB | Peak over the result |\n| --- | --- | --- |")
    for workers in (1, 2):
        tracemalloc.start()
        data = fwsym.run(
            model, times=times, habitat=fwsym.Box(10_000), replicas=8, workers=workers, **options
        )
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"| {workers} | {data.nbytes / 2**20:.0f} | {peak / data.nbytes:.1f} |", flush=True)


def theory() -> None:
    def seconds(work: Callable[[], object]) -> float:
        times = []
        for _ in range(3):
            started = time.perf_counter()
            work()
            times.append(time.perf_counter() - started)
        return min(times)

    def command(*words: str) -> Callable[[], object]:
        return partial(subprocess.check_output, [sys.executable, *words])

    curve = partial(fwsym.derive("island")["Z"], N=20, m=0.2, p=3, t=np.geomspace(1e-3, 1e12, 1000))
    near = sum(n[i + x, j] + n[i, j + x] for x in (-1, 1)) / 4
    parent, nu = (4 * n[i, j] + near) / (5 * N), sympy.Rational(1, 10**10)
    up, down = (N - n[i, j]) * (parent + nu), n[i, j] * (1 - parent + nu)
    plane = fwsym.derive(fwsym.LatticeModel(up=up, down=down, capacity=N), start=fwsym.Mixed(0.5))
    pairs, sites = partial(plane["heterozygosity"], N=20), np.arange(1000)
    jobs: dict[str, Callable[[], object]] = {
        "importing SymPy": command("-c", "import sympy"),
        "`fwsym --help`": command("-m", "fwsym", "--help"),
        "`fwsym eval island.width`": command(
            "-m", "fwsym", "eval", "island.width", "N=20", "m=0.2", "t=1e3"
        ),
        "`fwsym eval geometric.Y`": command(
            "-m", "fwsym", "eval", "geometric.Y", "lam=0.5", "p=1", "t=1e3"
        ),
        "`island.Z` at 1,000 times": curve,
        "The plane's `heterozygosity` at 1,000 times": partial(
            pairs, p=3, q=4, t=np.geomspace(1, 1e12, 1000)
        ),
        "The same at 1,000 distances": partial(pairs, p=sites, t=1e6),
        "Its equilibrium at 1,000 distances": partial(
            plane["heterozygosity_eq"], N=20, p=sites, q=7
        ),
        "ℓ and N\\* of a kernel of reach 1e5": lambda: fwsym.Kernel.uniform(10**5).deme_size,
    }
    costs = {name: seconds(job) for name, job in jobs.items()}
    print("\n| Job | Seconds | Over importing SymPy |\n| --- | --- | --- |")
    for name, cost in costs.items():
        print(f"| {name} | {cost:.3f} | {cost / costs['importing SymPy']:.2f} |")


def master_equation() -> None:
    """Each case is a fresh process, so that the peak is its own."""
    lifetime, fixation = "'absorption_time'", "'fixation_probability'"
    cases = {
        "contact process, ring of 22": f"contact, OneMutant(), Box(22), {lifetime}",
        "contact process, ring of 26": f"contact, OneMutant(), Box(26), {lifetime}",
        "contact process, 21 sites with walls": (
            f"contact, OneMutant(), Box(21, walls=True), {lifetime}"
        ),
        "islands, 6 demes of 14": f"islands.subs(N=14, s=-0.5), OneMutant(), Box(6), {fixation}",
        "islands, 3 demes of 180": f"islands.subs(N=180), OneMutant(), Box(3), {fixation}",
        "islands, 2 demes of 1,400": (
            f"islands.subs(N=1400, s=-0.02), OneMutant(), Box(2), {fixation}"
        ),
        "contact process, ring of 40": f"contact, Patch([1] * 40), Box(40), {lifetime}",
    }
    print("\n| Case | Value | Seconds | Over the first | Peak memory, GB |")
    print("| --- | --- | --- | --- | --- |")
    first = None
    for title, case in cases.items():
        printed = subprocess.check_output([sys.executable, "-c", CHAIN_PROBE.format(case)])
        value, seconds, kilobytes = map(float, printed.split())
        shown, first = "refused" if math.isnan(value) else f"{value:.3g}", first or seconds
        costs = f"{seconds:.1f} | {seconds / first:.1f} | {kilobytes / 2**20:.2f}"
        print(f"| {title} | {shown} | {costs} |", flush=True)


def report() -> None:
    """Once each, as they are long."""
    print("\n| `fwsym report` | Seconds | Cores kept busy |\n| --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "fwsym", "report", "-o", folder]
        for title in ("with an empty cache", "with its engines compiled"):
            before = os.times()
            caching = os.environ | {"FWSYM_CACHE": folder}
            subprocess.run(command, env=caching, check=True, capture_output=True)
            *_, user, system, elapsed = np.subtract(os.times(), before)
            print(f"| {title} | {elapsed:.0f} | {(user + system) / elapsed:.2f} |", flush=True)


TABLES = (
    *(simulators, kernels, any_events, leaps, scaling, box_memory),
    *(theory, master_equation, networks, network_sizes, closures, report),
)

if __name__ == "__main__":
    for tables in TABLES:
        if tables.__name__ in sys.argv[1:] or not sys.argv[1:]:
            tables()
