"""The geometric kernel, and its grouping into demes."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ...derivations.symbols import N, m
from ...models import GeometricModel, IslandModel
from ...theory import derive
from ..bench import Bench, sample
from ..comparisons import Close, Comparison, Sample, Zero
from ..models import about, model_checks
from ..simulation import small_lattice
from ..states import Moments, evaluate
from . import group
from .kinks import next_term


@group
def everything_at_one_point(bench: Bench) -> Iterator[Comparison]:
    yield from model_checks(bench.of(GeometricModel(lam=0.5, s=0.2)))


@group
def short_range(bench: Bench) -> Iterator[Comparison]:
    """At λ = 1/2 the tail reaches beyond any lattice that can be solved exactly."""
    short = bench.of(GeometricModel(lam=0.15, s=0.5))
    yield from about(short, small_lattice(short))
    yield from next_term(bench.of(GeometricModel(lam=0.25, s=0.045)), 1000)


@group
def kernel_and_matching(bench: Bench) -> Iterator[Comparison]:
    theory, islands, k = derive("geometric"), derive("island"), np.arange(1, 200)
    weights = 2 * theory["weight"](lam=0.7, k=k)
    moments = [1, theory["mean_distance"](lam=0.7), theory["mean_square_distance"](lam=0.7)]
    yield Close(
        "moments against direct sums",
        "weight mean_distance mean_square_distance",
        moments,
        [weights @ k**n for n in range(3)],
    )
    size, migration = theory["deme_size"].expr, theory["migration"].expr
    residuals = [
        (islands["width_eq"].expr - theory["grouped_width"].expr),
        islands["speed_weak"].expr * N - theory["speed_weak"].expr,
    ]
    matched = [residual.subs({N: size, m: migration}) for residual in residuals]
    yield Zero(
        "islands at N* and m* have the same width and speed",
        "deme_size migration grouped_width",
        matched,
    )


@group
def grouped_individuals(bench: Bench) -> Iterator[Comparison]:
    micro, time = bench.of(GeometricModel(lam=0.5, s=0)), 300.0
    theory = micro.theory
    size = round(theory["deme_size"]())
    islands = bench.of(IslandModel(N=size, m=theory["migration"](), s=0))

    def grouped(pairs: np.ndarray) -> float:
        formula = derive("kernel")["grouped_width_sum"].expr
        return float(evaluate(formula, {N: size}, Moments(0.0, (np.arange(size) - pairs) / 2)))

    expected = grouped(theory["Y"](p=range(size), t=time))
    data, matched = (
        micro.run(times=[time], replicas=30_000, group=size),
        islands.run(times=[time], replicas=60_000),
    )
    yield from about(
        micro,
        [
            Close(
                "grouped width against its sum",
                "grouped_width",
                theory["grouped_width"](N=size),
                grouped(theory["Y_eq"](p=range(size))),
            ),
            sample(
                f"width of individuals grouped by {size}",
                "grouped_width kernel.grouped_width_sum",
                data,
                "grouped_width",
                expected,
            ),
            _against_islands(data, matched, abs(islands.theory["width"](t=time) / expected - 1)),
        ],
    )


def _against_islands(micro: xr.Dataset, islands: xr.Dataset, lag: float) -> Sample:
    """The two models reach one equilibrium, but their relaxations differ by `lag`."""
    error = np.hypot(micro.grouped_width_stderr.item(), islands.width_stderr.item())
    title, replicas = "the same against simulated islands at N*, m*", micro.attrs["replicas"]
    return Sample(
        title,
        "deme_size migration",
        micro.grouped_width.item(),
        error,
        islands.width.item(),
        replicas,
        lag,
    )
