"""The report on any one model, and the files of any report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from matplotlib.figure import Figure

from ..checks.catalogue import has_front, require_checkable
from ..derivations.core.nodes import InverseLaplace
from ..models.built_in import MutatingKernel, SfkppModel
from ..models.habitats import Box
from ..models.lattice import LatticeModel
from ..models.model import Model
from ..models.starts import Mixed, Start
from ..runs.engines import LARGEST_EXACT, can_run
from ..runs.homogeneous import Experiment, Trial
from ..runs.planning import described
from ..support.outputs import Outputs, keep_aside
from ..theory.of_models import is_homogeneous
from ..theory.result import Result
from ..theory.theory import Theory, derive
from ..typeset.text import literal_latex
from .documents import Illustration, Opening
from .figures import experiment_of, front_sheet, homogeneous_sheet, population_figures
from .pdf import NoPdf, compile_pdf
from .pictures import front_history, picture_of
from .sheet import as_bytes, files_of
from .study import Study

FRONT = (
    r"With $u_i$ the share of mutants at the site $i$, the front's displacement $U$ is the change "
    r"in $\sum_i u_i$. $V$ is its variance, and $c$ its mean speed."
)
WIDTH = (
    r"The width is $B = \sum_i u_i(1 - u_i)$, or with one individual a site the number $Y_1$ of "
    "unlike neighbours."
)
PAIRS = "$H_p$ is the chance that two individuals $p$ sites apart differ."
TIP = r"In large demes, a tip that falls as $e^{-\gamma i}$ grows at the rate $\lambda(\gamma)$."
FIELD = "$u$ is a count over the size of a deme."
# Each with the sentence that defines its symbols.
MAIN = {
    "variance_long_time": FRONT,
    "width_eq": WIDTH,
    "speed_weak": FRONT,
    "heterozygosity_eq": PAIRS,
    "correlation_length": "",
    "heterozygosity_equation": PAIRS,
    "tip_growth": TIP,
    "linear_speed": TIP,
    "steady_state": "",
    "mean_field_lattice": FIELD,
    "mean_equation": "",
}
OF_LARGE_DEMES = {"tip_growth", "linear_speed", "steady_state", "mean_field_lattice"}
MOST, LONGEST = 4, 4  # results, and lines of one
Say = Callable[[str], None]
Figures = dict[str, Illustration]
INDIVIDUALS = 10_000  # in the box that stands in for an unbounded habitat
RISE_AND_FALL = "Each site holds a count $n$, which rises and falls by one at these rates:"
EVENTS = "Each site holds a count of each species. $W$ is the rate of the changes in its brackets:"
MEANS = r"Time is in generations, and $\langle\cdot\rangle$ is the mean over realisations."
INVERSE = r"$\mathcal{L}^{-1}$ inverts a Laplace transform in $\omega$."
NOTATION = f"{MEANS} $U$ is the front's displacement and $V$ its variance; {INVERSE}"
MARKS = (
    "Each result is marked exact, asymptotic or approximate, and carries the name by which "
    r"\texttt{results.tex} supplies it. Steps and abbreviations are not repeated."
)


def main_results(theory: Theory) -> list[str]:
    rates = theory.setting.front.rates
    misleading = OF_LARGE_DEMES if rates.is_bounded and rates.size == 1 else set()
    found = (x for x in MAIN if x not in misleading and x in theory)
    return [x for x in found if theory[x].latex().count(r"\\") < LONGEST][:MOST]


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
        """For the theory of a homogeneous population, if it has one that can be simulated."""
        model, start = self.model, self.start
        if not self.is_checkable or self.is_front or not is_homogeneous(model, start, self.habitat):
            return None
        if model.deme_size() > LARGEST_EXACT:
            return None
        return experiment_of(
            Trial(model, start if isinstance(start, Mixed) else None, self.habitat)
        )

    @cached_property
    def simulated(self) -> "Subject | None":
        """Itself, or else in a box that stands in for an unbounded homogeneous population."""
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


def _homogeneous_figure(
    experiment: Experiment, study: Study, folder: Path, outputs: Outputs
) -> Illustration:
    sheet, words = homogeneous_sheet(study, experiment)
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
        found.append(_homogeneous_figure(subject.experiment, study, folder, outputs))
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


def _notation(results: Sequence[Result]) -> str:
    if not all(x.entry.local or x.entry.mixed for x in results):
        return f"{NOTATION} {MARKS}"
    is_inverted = any(x.expr.has(InverseLaplace) for x in results)
    return f"{MEANS} {INVERSE} {MARKS}" if is_inverted else f"{MEANS} {MARKS}"


def _make_pdf(source: Path, outputs: Outputs) -> str:
    """Make the PDF if possible, and return a sentence on how that went."""
    pdf = source.with_suffix(".pdf")
    try:
        outputs.write(pdf, compile_pdf(source, outputs.paths - {pdf}))
    except NoPdf as failure:
        said = [f"No PDF was made: {failure}."]
        if failure.log:
            said.append(f"See {keep_aside(source.with_suffix('.log'), failure.log)}.")
        if pdf.exists():
            said.append(f"{pdf} is older, and does not show this report.")
        return " ".join([*said, f"To make it, run 'pdflatex {source.name}' twice in {pdf.parent}."])
    return f"Wrote {pdf}."
