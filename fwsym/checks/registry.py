"""A check as a piece of work that can be run alone."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

from ..models.habitats import Box
from ..models.model import Model
from ..models.starts import Start
from ..theory.validity import beyond_ranges
from .comparisons import Comparison
from .context import Context

Check = Callable[[Context], Iterator[Comparison]]


@dataclass(frozen=True)
class Task:
    """A check of a `model`, or of that model without selection; or one that makes its own."""

    check: Check
    simulates: bool = False
    neutral: bool = False
    model: Model | None = None
    topic: str = ""
    start: Start | None = None
    habitat: Box | None = None

    def of(self, model: Model, start: Start | None = None, habitat: Box | None = None) -> "Task":
        return replace(self, model=model, topic=model.topic, start=start, habitat=habitat)

    def run(self, context: Context) -> list[Comparison]:
        with beyond_ranges():
            own = context
            if self.model is not None:
                own = Context(self.model, context.seeds, context.workers, self.start, self.habitat)
            chosen = own.neutral if self.neutral else own
            if chosen is None:
                return []
            found = self.check(chosen)
            comparisons = list(found if self.model is None else about(chosen, found))
        for comparison in comparisons:
            comparison.topic = comparison.topic or self.topic
        return comparisons


@dataclass
class Suite:
    """The checks of one topic."""

    topic: str
    tasks: list[Task] = field(default_factory=list)

    def group(self, check: Check) -> Check:
        """Add a function. Its bench has no model of its own, but makes others."""
        self.tasks.append(Task(check, topic=self.topic))
        return check

    def simulated_group(self, check: Check) -> Check:
        """The same for a function that runs the simulator."""
        self.tasks.append(Task(check, simulates=True, topic=self.topic))
        return check


def about(context: Context, comparisons: Iterable[Comparison]) -> Iterator[Comparison]:
    """The comparisons, under the name of the model unless they have another."""
    for comparison in comparisons:
        comparison.subject = comparison.subject or repr(context.model)
        comparison.topic = context.model.topic
        yield comparison
