"""Prints the manual's tables: the bias of leaps, and how often an error bar covers."""

import sys
from typing import Any

import numpy as np

import fwsym
from fwsym.models.model import Model
from fwsym.symbols import N, i, m, n, s

SEEDS = 150
S, I = fwsym.species("S I")  # noqa: E741
SHARE = n[i] / N
POOL = (1 - m) * SHARE + m * (n[i - 1] + n[i + 1]) / (2 * N)
COOPERATORS = fwsym.LatticeModel(
    up=(N - n[i]) * (POOL + s * SHARE * (1 + 10 * SHARE)), down=n[i] * (1 - POOL), capacity=N
).subs(m=0.25, s=0.1)
HOPS = [fwsym.Event(I[i] / 2, {I[i]: -1, I[i + side]: +1}) for side in (-1, 1)]
EPIDEMIC = fwsym.LatticeModel(
    events=[
        fwsym.Event(S[i] * I[i] / N, {S[i]: -1, I[i]: +1}),
        fwsym.Event(0.4 * I[i], {I[i]: -1}),
        *HOPS,
    ],
    scale=N,
)


def islands(size: float, migration: float = 0.5, selection: float = 0.5) -> Model:
    return fwsym.IslandModel(N=int(size), m=migration, s=selection)


def long_run(
    model: Model, last: float, replicas: int, seed: int, **options: Any
) -> tuple[float, ...]:
    """The speed, its error, and the step."""
    data = fwsym.run(
        model, times=[last], burn_in=last / 10, replicas=replicas, seed=seed, profile=0, **options
    )
    return float(data.speed), float(data.speed_stderr), data.attrs.get("dt", 0)


def order() -> None:
    """The mean by a pushed front without noise; the variance by many sites of births and deaths."""
    front = COOPERATORS.subs(N=10**15, m=0.5, s=0.2)
    exact = fwsym.derive(front)["lattice_speed"]()
    births = fwsym.LatticeModel(up=n[i], down=n[i] / 4, scale=1000)
    growth, sites = np.exp(0.75 * 1.6), 10**6
    variance = 1000 * 1.25 / 0.75 * growth * (growth - 1)
    print("| dt | Error of a speed | dt | Error of a variance |\n" + "| --- " * 4 + "|")
    for dt in (0.8, 0.4, 0.2, 0.1):
        speed = long_run(front, 20_000, 1, 1, method="leap", dt=dt / 4)[0]
        data = fwsym.run(
            births,
            times=[1.6],
            replicas=16,
            seed=1,
            start=fwsym.Step(1000, 1000),
            habitat=fwsym.Box(sites),
            method="leap",
            dt=dt,
            observe={"squares": n[i] ** 2},
            profile=0,
        )
        spread = data.squares.item() / sites - (data.total.item() / sites) ** 2
        errors = speed / exact - 1, spread / variance - 1
        print(f"| {dt / 4} | {errors[0]:.1e} | {dt} | {errors[1]:.1e} |", flush=True)


def bias() -> None:
    print("\n| Model | dt | Against | Bias, % |\n| --- | --- | --- | --- |")
    cases = (
        ("islands, N = 100", islands(100), 5000, 200, True),
        ("islands, N = 1,000", islands(1000), 5000, 60, True),
        ("islands, N = 100, m = 1, s = 10", islands(100, 1, 10), 300, 60, True),
        ("cooperators, N = 100", COOPERATORS.subs(N=100), 5000, 100, True),
        ("islands, N = 1e9", islands(1e9), 5000, 16, False),
        ("islands, N = 1e6, m = 0.01, s = 3", islands(1e6, 0.01, 3), 2000, 24, False),
        ("islands, N = 1e6, m = 1, s = 10", islands(1e6, 1, 10), 300, 16, False),
    )
    for title, model, last, replicas, is_affordable in cases:
        speed, error, dt = long_run(model, last, replicas, 1, method="leap")
        finer: dict[str, Any] = {} if is_affordable else {"method": "leap", "dt": dt / 3}
        truth, doubt, _ = long_run(model, last, replicas, 2, **finer)
        gap = f"{100 * (speed / truth - 1):+.2f} ± {100 * np.hypot(error, doubt) / truth:.2f}"
        print(f"| {title} | {dt} | {'exact' if is_affordable else 'dt/3'} | {gap} |", flush=True)


def coverage() -> None:
    print(
        "\n| Model | Method | Truth | Within 1σ | Within 2σ | Mean of z | Seconds |\n"
        + "| --- " * 7
        + "|"
    )
    infected = fwsym.Step({I: N}, {S: N})
    cases: tuple[tuple[str, Model, float, Any], ...] = (
        ("islands, N = 20, m = 0.05, s = 0.1", islands(20, 0.05, 0.1), 0.001, None),
        ("islands, N = 5, m = 0.2, s = 0.02", islands(5, 0.2, 0.02), 0.001, None),
        ("geometric, λ = 0.25, s = 0.3", fwsym.GeometricModel(lam=0.25, s=0.3), 0.001, None),
        ("islands, N = 100", islands(100), 0.001, None),
        ("islands, N = 1e4", islands(1e4), 0.0005, None),
        ("islands, N = 1e9", islands(1e9), 0.0003, None),
        ("cooperators, N = 1,000", COOPERATORS.subs(N=1000), 0.0005, None),
        ("epidemic, N = 1e5", EPIDEMIC.subs(N=10**5), 0.0007, infected),
    )
    for title, model, fine, start in cases:
        truth = fwsym.speed(model, start=start, rtol=fine, seed=SEEDS, progress=False)
        found = [fwsym.speed(model, start=start, seed=x, progress=False) for x in range(SEEDS)]
        z = np.array([(x.speed - truth.speed) / x.stderr for x in found])
        shares = " | ".join(f"{np.mean(np.abs(z) < x):.0%}" for x in (1, 2))
        print(
            f"| {title} | {found[0].method} | {truth.speed:.5f} ± {truth.stderr:.5f} | {shares} | "
            f"{z.mean():+.2f} | {np.median([x.seconds for x in found]):.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    for table in (order, bias, coverage):
        if table.__name__ in sys.argv or len(sys.argv) == 1:
            table()
