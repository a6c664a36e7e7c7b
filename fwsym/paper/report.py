"""The parts of the report on the paper's models. One process simulates while another derives."""

import itertools
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..checks.catalogue import judged
from ..checks.verdicts import Verdicts
from ..derivations.catalogue import TOPICS
from ..models.built_in import IslandModel
from ..output import documents
from ..output.documents import (
    Catalogue,
    Illustration,
    Opening,
    Parts,
    Section,
    long_table,
)
from ..output.pictures import front_history, picture_of
from ..output.sheet import Sheet, as_bytes, files_of, finish
from ..output.study import Study
from ..runs.execution import worker_count
from ..support.outputs import Outputs
from ..support.progress import progress_bar
from ..support.sharing import Job, shared
from ..theory.theory import derive, named_result
from ..typeset.pages import PAGE_WIDTH
from ..typeset.text import literal_latex
from .audit import PREFACE, Audit, audit
from .checks import paper_jobs
from .figures import FIGURES

MODEL = IslandModel(N=10, m=0.2)
PICTURED = MODEL.subs(s=0.05)
SYMBOLS = "Symbols are simulations, with one standard error; lines are theory."
# By the result that each follows. Those that compile an engine come first.
BESIDE = {
    "geometric.Z": Illustration("Zp", f"Second moments for the geometric kernel. {SYMBOLS}", 0.52),
    "sfkpp.speed_weak": Illustration(
        "sfkpp",
        r"SFKPP overstates the width by $N/(N - 1)$, and understates the speed at strong "
        f"selection. {SYMBOLS}",
        0.85,
    ),
    "island.width": Illustration(
        "Frontwidth", f"The neutral width, and its distribution at equilibrium. {SYMBOLS}", 0.85
    ),
    "island.variance": Illustration(
        "variance", f"The variance of the neutral displacement. {SYMBOLS}", 0.52
    ),
    "meanfield.width": Illustration(
        "Frontspeed",
        "Speed and width of the two mean-field equations; symbols come from time stepping.",
        0.52,
    ),
}
MAIN = ("width_eq", "variance_long_time", "speed_weak", "speed_corrected")
CHAPTERS = {
    "Deriving the width": ("island.width", "island.width_eq", "island.width_long_time"),
    "Deriving the variance": ("island.variance", "island.variance_long_time"),
    "Deriving the speed at weak selection": ("island.speed_weak",),
    "Deriving the width correction of the mean field": ("meanfield.kappa",),
    "Deriving the effective deme size": ("geometric.deme_size", "geometric.migration"),
}
INTRODUCTION = (
    "How does a mutant spread along a line of individuals? Each site $i$ is a deme, a well-mixed "
    "group of $N$ individuals, of which $n_i$ are mutants. An individual dies once a generation, "
    "and the newborn that takes its place has a parent in a neighbouring deme with the chance $m$. "
    "Mutants have the advantage $s$, and at first fill the left half of the line. This is the "
    r"spatial Moran model of B.~Houchmandzadeh and M.~Vallade, Phys.\ Rev.~E \textbf{96}, 012414 "
    "(2017). The results follow from the rates at which $n_i$ rises and falls by one:"
)
LEGEND = (
    r"With $u_i = n_i/N$, the front's displacement $U$ is the change in $\sum_i u_i$, and its "
    r"width is $B = \sum_i u_i(1 - u_i)$. $V$ is the variance of $U$, and $c$ its mean speed. The "
    r"length $\ell = m(N - 1)$ is in demes, and $\sigma^2 = m$."
)


def one_front(study: Study) -> Figure:
    return picture_of(front_history(PICTURED, 1000, study.seed_of("one front")))


def width_and_speed(study: Study) -> Sheet:
    sheet, neutral = Sheet(2), MODEL.subs(s=0)
    (width, speed), theory = sheet.axes, derive(MODEL)
    times, smooth = np.geomspace(1, 1000, 13), np.geomspace(1, 1000, 100)
    data = study.run("overview", neutral, times=times, replicas=1000)
    sheet.points(width, 0, "simulation", times, data.width, data.width_stderr)
    sheet.curve(width, 2, "exact", smooth, theory["width"](t=smooth), listed=True)
    sheet.curve(
        width, 7, r"$B_\mathrm{eq}$", smooth, theory["width_eq"]() + 0 * smooth, "--", listed=True
    )
    finish(width, "$t$ (generations)", r"width $\langle B\rangle$, at $s = 0$", "log linear")

    strengths = np.array([0.004, 0.008, 0.012, 0.016, 0.02])
    runs = [
        study.run(f"overview-{s}", MODEL.subs(s=s), times=[300 / s], burn_in=60 / s, replicas=32)
        for s in strengths
    ]
    measured = ([x[name].item() for x in runs] for name in ("speed", "speed_stderr"))
    sheet.points(speed, 0, "simulation", strengths, *measured)
    for style, name, label in (
        (7, "speed_weak", "first order"),
        (2, "speed_corrected", "next term"),
    ):
        weak = np.linspace(0, strengths[-1], 41)
        weak = weak[np.isfinite(theory[name].function.error_at(s=weak))]
        sheet.curve(speed, style, label, weak, theory[name](s=weak), listed=True)
    finish(speed, "advantage $s$", "speed $c$ (demes a generation)")
    speed.locator_params(nbins=5)
    return sheet


SHEETS = {"overview": width_and_speed} | {x.name: FIGURES[x.name] for x in BESIDE.values()}


def figure_files(folder: Path) -> list[Path]:
    return [folder / "history.pdf", *(path for name in SHEETS for path in files_of(folder / name))]


def _values(model: IslandModel) -> str:
    return ", ".join(f"${name} = {value:g}$" for name, value in model.values.items())


def _opening(audited: str) -> Opening:
    return Opening(
        "Fisher waves from their jump rates",
        INTRODUCTION,
        IslandModel().equations_latex(),
        LEGEND,
        [named_result(f"island.{name}") for name in MAIN],
        Illustration("history", f"One front, at {_values(PICTURED)}.", 0.4),
        Illustration("overview", f"At {_values(MODEL)}. {SYMBOLS}", 0.8),
        f"The audit compares the paper's printed equations with the derived ones. {audited}",
    )


def _catalogue() -> Catalogue:
    return documents.catalogue_of(
        [
            Section(x.title, x.introduction, [*derive(y).values()], BESIDE)
            for y, x in TOPICS.items()
        ],
        {title: [*map(named_result, names)] for title, names in CHAPTERS.items()},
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
    return "\n".join([*lines, long_table(r"ll@{\qquad}ll", ["Equation", "Verdict"] * 2, rows)])


def _audited() -> tuple[Opening, str]:
    findings = audit()
    return _opening(findings.summary()), audit_section(findings)


def _drawn(name: str, study: Study) -> dict[Path, bytes]:
    if name == "history":
        return {Path("history.pdf"): as_bytes(one_front(study), ".pdf")}
    files: dict[Path, bytes] = {}
    SHEETS[name](study).save(Path(name), files.__setitem__)
    return files


def _jobs(study: Study) -> list[Job]:
    return [
        Job("deriving the theory", _catalogue, cost=50),
        Job("auditing the paper", _audited, cost=15),
        *(Job(f"drawing {x}", partial(_drawn, x, study), True, 15) for x in ("history", *SHEETS)),
        *paper_jobs(study.seed, study.workers),
    ]


def paper_parts(study: Study, folder: Path, outputs: Outputs, progress: bool | None) -> Parts:
    with progress_bar(progress) as update:
        found = shared(partial(_jobs, study), worker_count(study.workers) > 1, update)
    catalogue, (opening, audited), *rest = found
    for files in rest[: 1 + len(SHEETS)]:
        for name, content in files.items():
            outputs.write(folder / name, content)
    return opening, catalogue, [audited], Verdicts(judged(rest[1 + len(SHEETS) :])[0])
