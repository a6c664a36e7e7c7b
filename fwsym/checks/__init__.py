"""Consistency checks: symbolic, numeric and statistical."""

import itertools

from ..derivations.topics import topics
from ..inputs import whole_from
from ..models import Model, SfkppModel, require_model
from ..progress import progress_bar
from .bench import Bench
from .comparisons import Comparison, judge
from .models import model_checks
from .suite import every_group, sfkpp
from .table import Verdicts

SEEDS_PER_RUN = 10_000


def check(
    model: Model | None = None,
    *,
    seed: int = 1,
    workers: int | None = None,
    progress: bool | None = None,
) -> Verdicts:
    """Check a model whose parameters all have values, or without one every built-in result.

    Any seed should pass: the chance of a false alarm anywhere in the table is 1 in 1,000.
    """
    seeds = itertools.count(whole_from(0, 1e14).whole("seed", seed) * SEEDS_PER_RUN)
    bench = Bench(Model() if model is None else require_model(model), seeds, workers)
    if model is None:
        groups = [(topic, group(bench)) for topic, group in every_group()]
    else:
        model._process()  # refuses at once a model that cannot be simulated
        own = sfkpp.integrator(bench) if isinstance(model, SfkppModel) else model_checks(bench)
        groups = [(model._topic, own)]
    comparisons: list[Comparison] = []
    with progress_bar(progress) as update:
        for done, (topic, group) in enumerate(groups):
            for comparison in group:
                comparison.topic = comparison.topic or topic
                comparison.subject = comparison.subject or (
                    repr(model) if model else topics()[topic].title
                )
                comparisons.append(comparison)
                update(done / len(groups), f"checking {comparison.subject}")
    return Verdicts(judge(comparisons))
