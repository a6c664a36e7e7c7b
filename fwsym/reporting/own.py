"""The parts of a report on a user's model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ..checks import check
from ..checks.any_model import has_front, require_checkable
from ..checks.table import Verdicts
from ..figures.mixed import experiment_of, mixed_sheet
from ..figures.own import front_sheet, population_figures
from ..figures.pictures import front_history, picture_of
from ..figures.sheet import as_bytes, files_of
from ..figures.study import Study
from ..files.outputs import Outputs
from ..mixing.trials import Experiment, Trial
from ..models.built_in import SfkppModel
from ..models.habitats import Box
from ..models.lattice import LatticeModel
from ..models.model import Model
from ..models.mutation import MutatingKernel
from ..models.starts import Mixed, Start
from ..runs.planning import described
from ..runs.processes import LARGEST_EXACT, can_run, obstacle
from ..theory.collection import Theory, derive
from ..theory.of_models import is_mixed
from ..typeset.text import literal_latex
from . import documents
from .documents import Parts, Section
from .highlights import MAIN, main_results
from .opening import Illustration, Opening

Say = Callable[[str], None]
Figures = dict[str, Illustration]
INDIVIDUALS = 10_000  # in the box that stands in for an unbounded habitat
RISE_AND_FALL = "Each site holds a count $n$, which rises and falls by one at these rates:"
EVENTS = "Each site holds a count of each species. $W$ is the rate of the changes in its brackets:"


def _stand_in(model: Model) -> Box:
    dimensions = len(model.rates.axes)
    side = (INDIVIDUALS / model.deme_size()) ** (1 / dimensions)
    return Box(*[round(min(max(side, 24 / dimensions), 200))] * dimensions)


@dataclass(frozen=True)
class Subject:
    """A user's model in its setting."""

    model: Model
    start: Start | None
    habitat: Box | None

    @cached_property
    def is_front(self) -> bool:
        return has_front(self.model, self.start, self.habitat)

    @property
    def has_sites(self) -> bool:
        return not isinstance(self.model, SfkppModel)

    @cached_property
    def is_checkable(self) -> bool:
        """A setting that is given must be sound, if the model has its values."""
        is_plain = self.start is None and self.habitat is None
        if None in self.model.parameters.values() or (
            is_plain and not isinstance(self.model, LatticeModel | MutatingKernel)
        ):
            return self.is_front
        require_checkable(self.model, self.start, self.habitat)
        return True

    @cached_property
    def experiment(self) -> Experiment | None:
        """For the theory of a mixed population, if it has one that can be simulated."""
        model, start = self.model, self.start
        if not self.is_checkable or self.is_front or not is_mixed(model, start, self.habitat):
            return None
        if model.deme_size() > LARGEST_EXACT:
            return None
        return experiment_of(
            Trial(model, start if isinstance(start, Mixed) else None, self.habitat)
        )

    @cached_property
    def simulated(self) -> "Subject | None":
        """Itself, or else in a box that stands in for an unbounded mixed population."""
        if can_run(self.model, self.start, self.habitat):
            return self
        if not self.is_checkable:
            return None
        start, box = self.start, self.habitat or _stand_in(self.model)
        start = self.experiment.trial.start if start is None and self.experiment else start
        is_sound = isinstance(start, Mixed) and can_run(self.model, start, box)
        return Subject(self.model, start, box) if is_sound else None

    def figure_files(self, folder: Path) -> list[Path]:
        if self.simulated is None:
            return []
        files = files_of(folder / "model") + ([folder / "history.pdf"] if self.has_sites else [])
        return files + (files_of(folder / "mixed") if self.experiment else [])

    def theory(self) -> Theory:
        """Symbolic, unless only the model's values close its hierarchy."""
        start = None if self.is_front else self.start
        symbolic, valued = (
            derive(x, start=start, habitat=self.habitat)
            for x in (self.model.symbolic(), self.model)
        )
        is_lost = any(
            x in valued and x not in symbolic for x in ("width", "heterozygosity_equation")
        )
        return valued if is_lost else symbolic


def _simulated_as(model: Model, start: Start | None, habitat: Box | None) -> str:
    return rf"Simulated as \texttt{{{literal_latex(described(model, start, habitat))}}}."


def _mixed_figure(
    experiment: Experiment, study: Study, folder: Path, outputs: Outputs
) -> Illustration:
    sheet, words = mixed_sheet(study, experiment)
    sheet.save(folder / "mixed", outputs.write)
    caption = _simulated_as(experiment.trial.model, experiment.trial.start, experiment.box)
    return Illustration("mixed", f"{caption} {words}", 0.35 * len(sheet.axes) + 0.1)


def _picture(picture: Figure, shown: str, folder: Path, outputs: Outputs) -> Illustration:
    outputs.write(folder / "history.pdf", as_bytes(picture, ".pdf"))
    wide, high = picture.get_size_inches()
    return Illustration("history", f"{shown}.", round(min(wide / 12, 1.0, 0.6 * wide / high), 2))


def _figures(subject: Subject, study: Study, folder: Path, outputs: Outputs) -> Figures:
    assert subject.simulated is not None
    model, start, habitat = subject.model, subject.simulated.start, subject.simulated.habitat
    caption = _simulated_as(model, start, habitat)
    if subject.is_front:
        sheet, last = front_sheet(study, model)
        found = [Illustration("model", caption, 1.0)]
        if subject.has_sites:
            picture = picture_of(front_history(model, 10 * last, study.seed))
            found.append(_picture(picture, "One history", folder, outputs))
    else:
        sheet, picture, shown = population_figures(study, model, start, habitat)
        caption += " The mean field is approximate: it is the limit of large demes."
        found = [Illustration("model", caption, 0.45), _picture(picture, shown, folder, outputs)]
    sheet.save(folder / "model", outputs.write)
    if subject.experiment:
        found.append(_mixed_figure(subject.experiment, study, folder, outputs))
    return {x.name: x for x in found}


def _opening(subject: Subject, theory: Theory, figures: Figures, remark: str) -> Opening:
    model, lettering = subject.model, theory.setting.lettering
    main = main_results(theory)
    meanings = dict.fromkeys(MAIN[name] for name in main if MAIN[name])
    events = RISE_AND_FALL if model.rates.is_one_step else EVENTS
    return Opening(
        "The theory of a lattice model",
        lettering.sentence("" if not subject.has_sites else events),
        model.symbolic().equations_latex(),
        lettering.sentence(" ".join(meanings)),
        [theory[name] for name in main],
        figures.get("history"),
        figures.get("mixed") or figures.get("model"),
        remark,
    )


def own_parts(
    subject: Subject, study: Study, folder: Path, outputs: Outputs, say: Say, progress: bool | None
) -> Parts:
    say("Deriving the theory")
    theory, figures, verdicts, remark = subject.theory(), {}, Verdicts(()), ""
    model, start, habitat = subject.model, subject.start, subject.habitat
    if subject.figure_files(folder):
        say("Drawing the figures")
        figures = _figures(subject, study, folder, outputs)
    elif subject.is_checkable:
        say(f"Drawing no figure: {obstacle(model, start, habitat)}")
        remark = "There is no figure, since it cannot be simulated exactly as it is set up."
    else:
        remark = "Nothing here has been checked: that needs a value for each parameter."
    if subject.is_checkable:
        say("Checking")
        running: dict[str, Any] = {"seed": study.seed, "workers": study.workers}
        verdicts = check(model, start=start, habitat=habitat, progress=progress, **running)
    results = list(theory.values())
    field = next((x.name for x in results if "mean_field" in x.name), results[0].name)
    further = {field: figures["model"]} if "mixed" in figures else {}
    section = Section("Results", "", results, further)
    closing = [documents.lacking_section(theory.reasons())]
    opening = _opening(subject, theory, figures, remark)
    return opening, documents.catalogue_of([section]), closing, verdicts
