"""`results.tex`, which an author inputs, and `report.tex`, which is an article."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from ..auditing import PREFACE, Audit
from ..checks.table import HEADER, UNCHECKED, Verdicts, cells
from ..support.version import __version__
from ..theory.paragraphs import PAGE_WIDTH, step_lines
from ..theory.result import Result
from ..typeset import equations
from ..typeset.text import literal_latex
from .opening import Illustration, Opening, opening_page

MOST_LISTED = 8  # of the results that a model lacks for one reason
MOST_CHECKS = 3  # that are named beside a result
LONGEST_DISPLAY = 16  # lines; a longer equation is for a computer to read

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
PREAMBLE = r"""\documentclass[10pt,a4paper]{article}
\usepackage[margin=2.2cm]{geometry}
\usepackage{amsmath,graphicx,longtable,booktabs}
\usepackage[hidelinks]{hyperref}
\IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}
\setlength{\parindent}{0pt}\setlength{\parskip}{0.5ex}\setlength{\emergencystretch}{3em}
\setcounter{tocdepth}{1}
% A display that is still too wide after line breaking is scaled to fit.
\newsavebox{\display}\newsavebox{\page}
\newcommand{\fit}[1]{\sbox{\display}{$\displaystyle #1$}%
  \ifdim\wd\display>0.93\linewidth\resizebox{0.93\linewidth}{!}{\usebox{\display}}%
  \else\usebox{\display}\fi}
"""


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
        rhs = equations.expression_latex(result.expr, result.setting.lettering)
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
        shown = equations.latex(
            main, *fresh.values(), width=PAGE_WIDTH, lettering=result.setting.lettering
        )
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


def catalogue_of(sections: Sequence[Section]) -> Catalogue:
    said: set[object] = set()
    results = [result for section in sections for result in section.results]
    lines = [line for section in sections for line in _section(section, said)]
    return Catalogue(results, results_tex(results), lines)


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


def _table(columns: str, header: Sequence[str], rows: Sequence[str]) -> str:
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
    return "\n".join(
        [
            r"\section{Checks}",
            f"{verdicts.summary()}. A symbolic check leaves no residual. A numeric check shows "
            "its relative error, or the shortfall in an order of convergence, and the limit on it. "
            "A statistical check shows its largest relative deviation, and as its limit the "
            "smallest error that it would catch nine times in ten. That includes the error which "
            "an asymptotic formula declares. The chance of a false alarm anywhere in the table is "
            "one in a thousand.",
            _table(r"p{0.5\linewidth}lrrl", HEADER, rows),
            *([rf"\paragraph{{{UNCHECKED}.}}\mbox{{}}", *omissions] if omissions else []),
        ]
    )


def audit_section(audit: Audit) -> str:

    lines = [r"\section{Audit of the paper}", PREFACE, audit.summary()]
    for finding in audit.differences():
        lines.append(
            rf"\paragraph{{{literal_latex(finding.number)}: {finding.verdict}.}} {finding.remark}"
        )
        lines += [rf"\[\fit{{{finding.latex(width=PAGE_WIDTH)}}}\]", finding.witness]
    lines.append(r"\paragraph{Confirmed, with a remark.}\mbox{}")
    lines += [rf"\par\emph{{{literal_latex(x.number)}}}: {x.remark}" for x in audit.caveats()]
    lines.append(r"\newpage\paragraph{All verdicts, in the paper's order.}\mbox{}")
    cells = [f"{literal_latex(x.number)} & {x.verdict}" for x in audit]
    half = (len(cells) + 1) // 2
    rows = [
        rf"{a} & {b} \\"
        for a, b in itertools.zip_longest(cells[:half], cells[half:], fillvalue="&")
    ]
    return "\n".join([*lines, _table(r"ll@{\qquad}ll", ["Equation", "Verdict"] * 2, rows)])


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
