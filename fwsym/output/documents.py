"""`results.tex`, which an author inputs, and `report.tex`, which is an article.

The article's first page can be read alone.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from ..checks.verdicts import HEADER, UNCHECKED, Verdicts, cells
from ..derivations.core.deduction import Deduction
from ..support.version import __version__
from ..theory.derivation import WholeDerivation
from ..theory.result import Result, needs
from ..typeset import equations
from ..typeset.equations import length
from ..typeset.pages import PAGE_WIDTH, PREAMBLE
from ..typeset.text import literal_latex

NARROW = 40  # characters of a formula that stands beside its words
MOST_FAILURES = 3  # that are named
# The page is set in a box, and shrunk if a model's rates are too long for it.
OPEN_PAGE = r"\sbox{\page}{\begin{minipage}[b]{\linewidth}\setlength{\parskip}{0.5ex}"
CLOSE_PAGE = r"""\end{minipage}}
\ifdim\ht\page>0.98\textheight\centerline{\resizebox{!}{0.98\textheight}{\usebox{\page}}}%
\else\usebox{\page}\fi\newpage"""
MOST_LISTED = 8  # of the results that a model lacks for one reason
MOST_CHECKS = 3  # that are named beside a result
LONGEST_DISPLAY = 16  # lines; a longer equation is for a computer to read
CHAPTERS = (
    "The derivations go from the events to the main results, and each builds on those before "
    "it. Every equation that is not a definition was checked at random values against those "
    "that it cites."
)
MACROS = r"""% Written by fwsym VERSION. Needs \usepackage{amsmath}.
% \fwsymequation{NAME} is a numbered equation with the label fwsym:NAME.
% \fwsym{NAME} is the same equation, for a display of your own.
% \fwsymrhs{NAME} is its right side on one line, for use in mathematics.
\providecommand{\fwsymlookup}[2]{\ifcsname fwsym/#1/\detokenize{#2}\endcsname
  \csname fwsym/#1/\detokenize{#2}\endcsname
  \else\PackageError{fwsym}{No result is called \detokenize{#2}}{See fwsym list.}\fi}
\providecommand{\fwsym}[1]{\fwsymlookup{equation}{#1}}
\providecommand{\fwsymrhs}[1]{\fwsymlookup{rhs}{#1}}
\providecommand{\fwsymequation}[1]{\begin{equation}\fwsym{#1}\label{fwsym:#1}\end{equation}}
\providecommand{\fwsymdefine}[3]{%
  \expandafter\gdef\csname fwsym/equation/\detokenize{#1}\endcsname{#2}%
  \expandafter\gdef\csname fwsym/rhs/\detokenize{#1}\endcsname{#3}}
"""


def step_lines(result: Result, display: str, said: set[object]) -> Iterator[str]:
    """The steps before the result, but for those that have been `said` already."""
    for step in result.steps[: len(result.derivation.steps)]:
        if step not in said:
            said.add(step)
            yield step.text
            if step.equation is not None:
                yield display % equations.latex(
                    step.equation, width=PAGE_WIDTH, lettering=result.lettering
                )


def steps_latex(result: Result) -> str:
    """A derivation as a paragraph, ready to paste."""
    final = "\\begin{equation}\n" + result.latex() + "\n\\end{equation}"
    status = f"This is {result.kind}, {result.holds}."
    return "\n".join([*step_lines(result, "\\[\n%s\n\\]", set()), final, status, *result.caveats()])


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


@dataclass(frozen=True)
class Section:
    """The introduction is LaTeX. Each figure follows the result under whose name it stands."""

    title: str
    introduction: str
    results: Sequence[Result]
    figures: Mapping[str, Illustration] = field(default_factory=dict)


@dataclass(frozen=True)
class Catalogue:
    """All that needs no verdict. A result among the lines stands for the names of its checks."""

    results: list[Result]
    macros: str
    lines: list["str | Result"]


Parts = tuple[Opening, Catalogue, list[str], Verdicts]  # with the sections that close the report


def results_tex(results: Sequence[Result]) -> str:
    lines = [MACROS.replace("VERSION", __version__)]
    for result in results:
        rhs = equations.expression_latex(result.expr, result.lettering)
        lines.append(f"% {result.title} ({result.kind}; {result.holds})")
        lines += [f"% {words}" for words in result.caveats()]
        lines.append(rf"\fwsymdefine{{{result.name}}}{{{result.latex()}}}{{{rhs}}}%")
    return "\n".join(lines) + "\n"


def _section(section: Section, said: set[object]) -> Iterator[str | Result]:
    yield rf"\section{{{section.title}}}"
    yield section.introduction
    meanings: dict[object, object] = {}
    for result in section.results:
        main, *where = result.equations()
        if main in said:  # an earlier section has the very same equation
            continue
        said.add(main)
        fresh = {x.lhs: x for x in where if meanings.get(x.lhs) != x}
        meanings |= fresh
        shown = equations.latex(main, *fresh.values(), width=PAGE_WIDTH, lettering=result.lettering)
        yield rf"\paragraph{{{result.title}.}}"
        name = rf"\texttt{{{literal_latex(result.name)}}}"
        caveats = " ".join(result.caveats())
        yield rf"{{\small{name}; \emph{{{result.kind}}}, {result.holds}. {caveats}}}"
        yield r"\nopagebreak\par\nopagebreak"
        yield from step_lines(result, r"\[\fit{%s}\]", said)
        if shown.count("\n") > LONGEST_DISPLAY:
            yield r"This equation is long, so it is left to \texttt{results.tex}."
        else:
            yield rf"\begin{{equation}}\fit{{{shown}}}\end{{equation}}"
        yield result
        if result.name in section.figures:
            yield section.figures[result.name].latex()


def _chapters(chapters: Mapping[str, Sequence[Result]]) -> Iterator[str]:
    """Whole derivations, to be read in order: a later one refers to the steps of an earlier one."""
    labels: dict[Deduction, str] = {}
    for title, results in chapters.items():
        yield rf"\section{{{title}}}"
        yield "" if labels else CHAPTERS
        for result in results:
            yield rf"\paragraph{{{result.title}.}}"
            yield "\n".join(WholeDerivation(result).paragraphs(labels)) + "\n"


def catalogue_of(
    sections: Sequence[Section], chapters: Mapping[str, Sequence[Result]]
) -> Catalogue:
    """`chapters` has the results whose whole derivations come first, under their titles."""
    said: set[object] = set()
    results = [result for section in sections for result in section.results]
    lines = [line for section in sections for line in _section(section, said)]
    return Catalogue(results, results_tex(results), [*_chapters(chapters), *lines])


def _checks_of(result: Result, verdicts: Verdicts) -> str:
    """Any that did not pass come first, and then simulations."""
    if not len(verdicts):
        return ""
    own = sorted(
        (x for x in verdicts if result.name in x.results),
        key=lambda x: (x.status == "passed", x.kind != "statistical"),
    )
    names = list(dict.fromkeys(f"{literal_latex(x.name)} ({x.kind}, {x.status})" for x in own))
    more = f"; and {len(names) - MOST_CHECKS} more" if len(names) > MOST_CHECKS else ""
    words = f"Checks: {'; '.join(names[:MOST_CHECKS])}{more}." if own else "No check reaches it."
    return rf"\par\nopagebreak{{\footnotesize {words}\par}}"


def long_table(columns: str, header: Sequence[str], rows: Sequence[str]) -> str:
    head = rf"\toprule {' & '.join(header)} \\ \midrule \endhead"
    return "\n".join(
        [
            rf"{{\small\begin{{longtable}}{{{columns}}}",
            head,
            *rows,
            r"\bottomrule",
            r"\end{longtable}}",
        ]
    )


def checks_section(verdicts: Verdicts) -> str:

    rows = []
    for subject, group in verdicts.groups():
        rows.append(
            r"\addlinespace\multicolumn{5}{p{0.9\linewidth}}"
            rf"{{\emph{{{literal_latex(subject)}}}}} \\*"
        )
        rows += [" & ".join(map(literal_latex, cells(verdict))) + r" \\" for verdict in group]
    omissions = [rf"\par {literal_latex(words)}" for words in verdicts.omissions()]
    reasons = [rf"\par {literal_latex(words)}" for words in verdicts.not_passed()]
    return "\n".join(
        [
            r"\section{Checks}",
            f"{verdicts.summary()}. A symbolic check leaves no residual. A numeric check shows "
            "its relative error, or the shortfall in an order of convergence, and the limit on it. "
            "A statistical check shows its largest relative deviation, and as its limit the "
            "smallest error that it would catch nine times in ten. That includes the error which "
            "an asymptotic formula declares. The chance of a false alarm anywhere in the table is "
            "one in a thousand.",
            *reasons,
            long_table(r"lp{0.5\linewidth}lrr", HEADER, rows),
            *([rf"\paragraph{{{UNCHECKED}.}}\mbox{{}}", *omissions] if omissions else []),
        ]
    )


def lacking_section(reasons: Mapping[str, list[str]]) -> str:
    lines = [r"\section{What this model lacks}"] if reasons else []
    for reason, names in reasons.items():
        listed = ", ".join(rf"\texttt{{{literal_latex(name)}}}" for name in names[:MOST_LISTED])
        more = f" and {len(names) - MOST_LISTED} more" if len(names) > MOST_LISTED else ""
        lines.append(rf"{{\raggedright {listed}{more}: {literal_latex(reason)}.\par}}")
    return "\n".join(lines)


def report_tex(
    opening: Opening,
    notation: str,
    catalogue: Catalogue,
    closing: Sequence[str],
    verdicts: Verdicts,
) -> str:
    lines = [
        PREAMBLE,
        r"\begin{document}",
        opening_page(opening, verdicts),
        rf"\tableofcontents\bigskip {notation}",
        *(x if isinstance(x, str) else _checks_of(x, verdicts) for x in catalogue.lines),
        *closing,
        *([checks_section(verdicts)] if len(verdicts) else []),
        r"\end{document}",
    ]
    return re.sub(r"\n{3,}", "\n\n", "\n".join(lines)) + "\n"
