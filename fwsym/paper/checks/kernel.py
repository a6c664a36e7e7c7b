"""Any kernel and the geometric one, against each other and grouped into demes."""

from collections.abc import Iterator

import numpy as np

from ...checks.comparisons import Comparison, Numeric, Statistical, Symbolic
from ...checks.context import Context, sample
from ...checks.front.moments import random_states
from ...checks.registry import about, topic_check
from ...checks.states import Moments, evaluate, stated
from ...derivations.core.symbols import D, N, m, mu, spacing
from ...kernels.kernel import Kernel
from ...models.built_in import GeometricModel, IslandModel, KernelModel
from ...theory.theory import derive
from .kinks import next_term


@topic_check("kernel.matching")
def matching(context: Context) -> Iterator[Comparison]:
    """The geometric kernel at λ = 1/2 has a whole N*, so nothing is interpolated."""
    general, closed = derive(KernelModel(Kernel.geometric(0.5))), derive("geometric")
    size = round(closed["deme_size"](lam=0.5))
    gaps = np.arange(1, size)
    yield Numeric(
        "the conditions for any kernel, at the geometric N*",
        "matching_mean matching_migration",
        [general["matching_mean"](), general["matching_migration"](N=size)],
        [
            np.average(closed["Y_eq"](p=gaps, lam=0.5), weights=size - gaps),
            closed["migration"](lam=0.5),
        ],
    )


@topic_check("kernel.closed_forms")
def closed_forms(context: Context) -> Iterator[Comparison]:
    kernel, closed = Kernel.geometric(0.6), derive("geometric")
    theory = derive(KernelModel(kernel))
    points = {"p": 3, "t": [0.1, 1e3, 1e12], "s": 0.01, "mu": 2, "dx": 3}
    names = ["Y", "variance", "offset", "diffusion", "speed_corrected", "width_corrected"]
    arguments = {x: {key: points[key] for key in theory[x].arguments or ()} for x in names}
    yield Numeric(
        "integrals over a numeric kernel against the geometric forms",
        " ".join([*names, "geometric.diffusion"]),
        np.hstack([theory[x](**arguments[x]) for x in names]),
        np.hstack([closed[x](lam=0.6, **arguments[x]) for x in names]),
    )
    yield Numeric(
        "matching for any kernel against the geometric N* and m*",
        "matching_mean matching_migration geometric.deme_size",
        [Kernel.geometric(0.5).deme_size, Kernel.geometric(0.5).migration],
        [closed[name](lam=0.5) for name in ("deme_size", "migration")],
    )
    general, islands = derive("kernel"), derive("meanfield")["equation"].expr
    same = islands.subs({D: general["diffusion"].expr}).subs({mu: 1, spacing: 1})
    residual = general["mean_field_equation"].expr - same
    yield Symbolic(
        "the mean field is that of the islands", "mean_field_equation diffusion", [residual]
    )


@topic_check("kernel.grouping")
def grouping(context: Context) -> Iterator[Comparison]:
    state = random_states(context.of(KernelModel(Kernel([1]), s=0)), 1)[0]
    formula, sizes = derive("kernel")["grouped_width_sum"].expr, range(2, 7)
    blocks = [sum(state.count(state.sites(8) + k) for k in range(size)) / size for size in sizes]
    yield Numeric(
        "grouped width against grouping a state",
        "grouped_width_sum",
        [evaluate(formula, {N: size}, state) for size in sizes],
        [np.sum(share * (1 - share)) / size for share, size in zip(blocks, sizes, strict=True)],
    )


@topic_check("geometric.weak_selection", simulates=True)
def weak_selection(context: Context) -> Iterator[Comparison]:
    yield from next_term(context, GeometricModel(lam=0.25, s=0), 1200)


@topic_check("geometric.kernel_and_matching")
def kernel_and_matching(context: Context) -> Iterator[Comparison]:
    theory, islands, k = derive("geometric"), derive("island"), np.arange(1, 200)
    weights = 2 * theory["weight"](lam=0.7, k=k)
    moments = [1, theory["mean_distance"](lam=0.7), theory["mean_square_distance"](lam=0.7)]
    yield Numeric(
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
    yield Symbolic(
        "islands at N* and m* have the same width and speed",
        "deme_size migration grouped_width",
        matched,
    )
    (condition,) = stated(theory["deme_size"])
    alike = islands["width_eq"].expr.subs(m, theory["mean_square_distance"].expr / N**2)
    yield Symbolic(
        "the condition on N* is the gap of the two widths",
        "deme_size",
        [condition - theory["grouped_width"].expr + alike],
    )
    yield Numeric(
        "grouped width against its sum",
        "grouped_width",
        theory["grouped_width"](N=4, lam=0.7),
        _grouped(theory["Y_eq"](p=range(4), lam=0.7)),
    )


def _grouped(pairs: np.ndarray) -> float:
    """The width of demes of as many individuals as there are Y_0, Y_1, … in `pairs`."""
    formula, size = derive("kernel")["grouped_width_sum"].expr, len(pairs)
    return float(evaluate(formula, {N: size}, Moments(0.0, (np.arange(size) - pairs) / 2)))


@topic_check("geometric.grouped_individuals", simulates=True)
def grouped_individuals(context: Context) -> Iterator[Comparison]:
    micro, time = context.of(GeometricModel(lam=0.5, s=0)), 300.0
    theory = micro.theory
    size = round(theory["deme_size"]())
    islands = context.of(IslandModel(N=size, m=theory["migration"](), s=0))
    expected = _grouped(theory["Y"](p=range(size), t=time))
    data = micro.run(times=[time], replicas=30_000, group=size)
    matched = islands.run(times=[time], replicas=60_000)
    # The two relax differently, so each is carried on to equilibrium by its own exact solution.
    ahead = _grouped(theory["Y_eq"](p=range(size))) / expected
    matched_ahead = islands.theory["width_eq"]() / islands.theory["width"](t=time)
    title, covers = f"width of individuals grouped by {size}", "kernel.grouped_width_sum"
    found: list[Comparison] = [
        sample(title, covers, data, "grouped_width", expected),
        Statistical(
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
