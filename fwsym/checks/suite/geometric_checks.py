"""The geometric kernel, and its grouping into demes."""

from collections.abc import Iterator

import numpy as np

from ...derivations.symbols import N, m
from ...models.built_in import GeometricModel, IslandModel
from ...theory.collection import derive
from ..any_model import model_tasks
from ..bench import Bench, sample
from ..comparisons import Close, Comparison, Sample, Zero
from ..states import Moments, evaluate
from ..steps import stated
from ..tasks import Suite, about
from .kinks_checks import next_term

SUITE = Suite("geometric")
# At λ = 1/2 the tail reaches beyond any lattice that can be solved exactly, so two are needed.
SUITE.tasks += model_tasks(GeometricModel(lam=0.15, s=0.5))
SUITE.tasks += model_tasks(GeometricModel(lam=0.5, s=0.2))


@SUITE.simulated_group
def weak_selection(bench: Bench) -> Iterator[Comparison]:
    yield from next_term(bench, GeometricModel(lam=0.25, s=0), 1200)


@SUITE.group
def kernel_and_matching(bench: Bench) -> Iterator[Comparison]:
    theory, islands, k = derive("geometric"), derive("island"), np.arange(1, 200)
    weights = 2 * theory["weight"](lam=0.7, k=k)
    moments = [1, theory["mean_distance"](lam=0.7), theory["mean_square_distance"](lam=0.7)]
    yield Close(
        "moments against direct sums",
        "weight mean_distance mean_square_distance diffusion",
        [*moments, theory["diffusion"](lam=0.7, mu=2, dx=1)],
        [weights @ k**n for n in (0, 1, 2, 2)],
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
    (condition,) = stated(theory["deme_size"])
    alike = islands["width_eq"].expr.subs(m, theory["mean_square_distance"].expr / N**2)
    yield Zero(
        "the condition on N* is the gap of the two widths",
        "deme_size",
        [condition - theory["grouped_width"].expr + alike],
    )
    yield Close(
        "grouped width against its sum",
        "grouped_width",
        theory["grouped_width"](N=4, lam=0.7),
        _grouped(theory["Y_eq"](p=range(4), lam=0.7)),
    )


def _grouped(pairs: np.ndarray) -> float:
    """The width of demes of as many individuals as there are Y_0, Y_1, … in `pairs`."""
    formula, size = derive("kernel")["grouped_width_sum"].expr, len(pairs)
    return float(evaluate(formula, {N: size}, Moments(0.0, (np.arange(size) - pairs) / 2)))


@SUITE.simulated_group
def grouped_individuals(bench: Bench) -> Iterator[Comparison]:
    micro, time = bench.of(GeometricModel(lam=0.5, s=0)), 300.0
    theory = micro.theory
    size = round(theory["deme_size"]())
    islands = bench.of(IslandModel(N=size, m=theory["migration"](), s=0))
    expected = _grouped(theory["Y"](p=range(size), t=time))
    data = micro.run(times=[time], replicas=30_000, group=size)
    matched = islands.run(times=[time], replicas=60_000)
    # The two relax differently, so each is carried on to equilibrium by its own exact solution.
    ahead = _grouped(theory["Y_eq"](p=range(size))) / expected
    matched_ahead = islands.theory["width_eq"]() / islands.theory["width"](t=time)
    title, covers = f"width of individuals grouped by {size}", "kernel.grouped_width_sum"
    found: list[Comparison] = [
        sample(title, covers, data, "grouped_width", expected),
        Sample(
            "the same against simulated islands at N*, m*",
            "deme_size migration",
            ahead * data.grouped_width.item(),
            np.hypot(
                ahead * data.grouped_width_stderr.item(),
                matched_ahead * matched.width_stderr.item(),
            ),
            matched_ahead * matched.width.item(),
            data.attrs["replicas"],
        ),
    ]
    yield from about(micro, found)
