"""All the checks that apply to one model, whatever its rates."""

from collections.abc import Iterable, Iterator

from . import equations, simulation, solutions, waves
from .bench import Bench
from .comparisons import Comparison

LONGEST_REACH = 80  # of a kernel whose jumps are summed one by one


def about(bench: Bench, comparisons: Iterable[Comparison]) -> Iterator[Comparison]:
    """The comparisons, under the name of the model."""
    for comparison in comparisons:
        comparison.subject, comparison.topic = repr(bench.model), bench.model._topic
        yield comparison


def _with_selection(bench: Bench) -> Iterator[Comparison]:
    if bench.process.reach <= LONGEST_REACH:
        yield from equations.with_selection(bench)
    yield from simulation.small_lattice(bench)
    if bench.neutral is None or bench.neutral.values != bench.values:
        yield from simulation.selected_ensemble(bench)
        yield from waves.mean_field_wave(bench)


def _without_selection(bench: Bench) -> Iterator[Comparison]:
    if bench.process.reach <= LONGEST_REACH:
        yield from equations.without_selection(bench)
        yield from solutions.against_odes(bench)
    yield from solutions.laplace_residuals(bench)
    yield from solutions.against_mpmath(bench)
    yield from solutions.long_times(bench)
    yield from simulation.neutral_ensemble(bench)


def model_checks(bench: Bench) -> Iterator[Comparison]:
    yield from about(bench, _with_selection(bench))
    if bench.neutral is not None:
        yield from about(bench.neutral, _without_selection(bench.neutral))
