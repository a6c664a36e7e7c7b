"""The report's first page, which can be read alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..checks.table import Verdicts
from ..support.version import __version__
from ..theory.paragraphs import PAGE_WIDTH
from ..theory.result import Result, needs
from ..typeset.equations import length
from ..typeset.text import literal_latex

NARROW = 40  # characters of a formula that stands beside its words
MOST_FAILURES = 3  # that are named
# The page is set in a box, and shrunk if a model's rates are too long for it.
OPEN_PAGE = r"\sbox{\page}{\begin{minipage}[b]{\linewidth}\setlength{\parskip}{0.5ex}"
CLOSE_PAGE = r"""\end{minipage}}
\ifdim\ht\page>0.98\textheight\centerline{\resizebox{!}{0.98\textheight}{\usebox{\page}}}%
\else\usebox{\page}\fi\newpage"""


@dataclass(frozen=True)
class Illustration:
    """A file's stem, a caption in LaTeX, and the share of the line that it takes."""

    name: str
    caption: str
    share: float

    def graphic(self) -> str:
        return rf"\includegraphics[width={self.share}\linewidth]{{figures/{self.name}.pdf}}"

    def latex(self) -> str:
        return (
            r"\begin{center}\begin{minipage}{\linewidth}\centering"
            rf"{self.graphic()}\par{{\small {self.caption}}}\end{{minipage}}\end{{center}}"
        )


@dataclass(frozen=True)
class Opening:
    """Its words are LaTeX. `legend` defines the symbols of the formulas."""

    title: str
    model: str
    rates: Sequence[str] = ()
    legend: str = ""
    results: Sequence[Result] = ()
    picture: Illustration | None = None
    comparison: Illustration | None = None
    remark: str = ""  # on the verdict


def _heading(words: str) -> str:
    return rf"\par\medskip\textbf{{{words}.}}"


def _side_by_side(left: str, right: str, share: float) -> str:
    return (
        rf"\par\begin{{minipage}}{{{share:.2f}\linewidth}}{left}\end{{minipage}}\hfill"
        rf"\begin{{minipage}}{{{0.97 - share:.2f}\linewidth}}{right}\end{{minipage}}\par"
    )


def _model(opening: Opening) -> str:
    rates = "".join(rf"\par\smallskip\fit{{{x}}}" for x in opening.rates)
    words, picture = f"{_heading('The model')} {opening.model}{rates}", opening.picture
    if picture is None:
        return words
    if picture.share > 0.6:
        return words + picture.latex()
    filling = Illustration(picture.name, picture.caption, 1.0)
    return _side_by_side(words, filling.latex(), 0.57)


def _formulas(opening: Opening) -> Iterator[str]:
    if opening.results:
        yield f"{_heading('Main results')} {opening.legend}"
    for result in opening.results:
        status = rf"\emph{{{result.kind.capitalize()}}}, {result.holds}."
        quoted = ["Part of it is quoted."] if result.quoted else []
        notes = " ".join([status, *map(needs, result.small_parameters), *quoted])
        words = rf"\raggedright {result.title}. {{\small {notes}\par}}"
        formula = result.latex(width=PAGE_WIDTH)
        if max(map(length, formula.splitlines())) <= NARROW:
            yield r"\par\medskip" + _side_by_side(rf"\fit{{{formula}}}", words, 0.4)
        else:
            yield rf"\par\medskip{{{words}}}\smallskip\fit{{{formula}}}\par"


def _verdict(verdicts: Verdicts) -> str:
    if not len(verdicts):
        return ""
    simulated = sum(x.kind == "statistical" for x in verdicts)
    outcome = "All passed" if verdicts else f"Of them, {verdicts.counts()}"
    said = [f"There are {len(verdicts)} checks, {simulated} of them by simulation. {outcome}."]
    said += [f"Failed: {literal_latex(x.name)}." for x in verdicts.failed[:MOST_FAILURES]]
    if verdicts.unchecked:
        said.append(f"Results that met no simulation at these values: {len(verdicts.unchecked)}.")
    return " ".join([*said, "The last section has the details."])


def opening_page(opening: Opening, verdicts: Verdicts) -> str:
    lines = [
        OPEN_PAGE,
        rf"{{\centering{{\LARGE {opening.title}\par}}\smallskip",
        rf"Derived {'and checked ' if len(verdicts) else ''}by fwsym {__version__}\par}}\medskip",
        _model(opening),
        *_formulas(opening),
    ]
    if opening.comparison:
        lines.append(f"{_heading('Theory over simulation')} {opening.comparison.caption}")
        lines.append(rf"\par{{\centering{opening.comparison.graphic()}\par}}")
    lines.append(f"{_heading('Verdict')} {_verdict(verdicts)} {opening.remark}")
    return "\n".join([*lines, CLOSE_PAGE])
