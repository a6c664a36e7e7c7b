"""All checks of the paper's topics, in their reading order."""

from ...checks.catalogue import checks_for, job_of
from ...checks.context import Context
from ...checks.registry import CHECKS, Check
from ...derivations.catalogue import TOPICS
from ...kernels.kernel import Kernel
from ...models.built_in import GeometricModel, IslandModel, KernelModel
from ...models.model import BareRates, Model
from ...models.problem import Problem
from ...support.sharing import Job
from ...theory.theory import Theory
from . import deme, island, kernel, kinks, meanfield, sfkpp  # noqa: F401  (they register theirs)

# The models on which a topic's results get the checks that any model gets.
EXAMPLES: dict[str, list[Model]] = {
    "island": [IslandModel(N=20, m=0.2, s=0.1)],
    "kernel": [KernelModel(Kernel([3, 1]), s=0.3)],
    # At λ = 1/2 the tail reaches beyond any lattice that can be solved exactly, so two are needed.
    "geometric": [GeometricModel(lam=0.15, s=0.5), GeometricModel(lam=0.5, s=0.2)],
}


def section_of(problem: Problem) -> Theory:
    """The results of a built-in model that the paper has."""
    return Theory(problem, TOPICS[problem.model.topic])


def paper_checks() -> list[tuple[Check, Problem]]:
    found = []
    for name, topic in TOPICS.items():
        general = (x for model in EXAMPLES.get(name, ()) for x in checks_for(Problem(model)))
        found += [x for x in general if x[0].in_the_paper]
        found += [(x, Problem(BareRates(topic.rates))) for x in CHECKS.values() if x.topic == name]
    return found


def paper_jobs(seed: int, workers: int | None, budget: float = 1.0) -> list[Job]:
    return [
        job_of(
            check,
            Context(problem, check.seeds(seed, problem), workers, section_of, budget),
            TOPICS[check.topic].title if check.topic else repr(problem.model),
        )
        for check, problem in paper_checks()
    ]
