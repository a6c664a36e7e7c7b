"""The parts of the report on the paper's models. One process simulates while another derives."""

from functools import partial
from pathlib import Path

from ..auditing import audit
from ..checks import judged, paper_jobs
from ..checks.table import Verdicts
from ..derivations.results.paper.topics import TOPICS
from ..figures import FIGURES, overview
from ..figures.sheet import as_bytes, files_of
from ..figures.study import Study
from ..files.outputs import Outputs
from ..models.built_in import IslandModel
from ..runs.execution import worker_count
from ..support.progress import progress_bar
from ..support.sharing import Job, shared
from ..theory.collection import derive, named_result
from . import documents
from .documents import Catalogue, Parts, Section
from .opening import Illustration, Opening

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
SHEETS = {"overview": overview.width_and_speed} | {x.name: FIGURES[x.name] for x in BESIDE.values()}
MAIN = ("width_eq", "variance_long_time", "speed_weak", "speed_corrected")
MODEL = (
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


def figure_files(folder: Path) -> list[Path]:
    return [folder / "history.pdf", *(path for name in SHEETS for path in files_of(folder / name))]


def _values(model: IslandModel) -> str:
    return ", ".join(f"${name} = {value:g}$" for name, value in model.values.items())


def _opening(audited: str) -> Opening:
    return Opening(
        "Fisher waves from their jump rates",
        MODEL,
        IslandModel().equations_latex(),
        LEGEND,
        [named_result(f"island.{name}") for name in MAIN],
        Illustration("history", f"One front, at {_values(overview.PICTURED)}.", 0.4),
        Illustration("overview", f"At {_values(overview.MODEL)}. {SYMBOLS}", 0.8),
        f"The audit compares the paper's printed equations with the derived ones. {audited}",
    )


def _catalogue() -> Catalogue:
    return documents.catalogue_of(
        [Section(x.title, x.introduction, [*derive(y).values()], BESIDE) for y, x in TOPICS.items()]
    )


def _audited() -> tuple[Opening, str]:
    findings = audit()
    return _opening(findings.summary()), documents.audit_section(findings)


def _drawn(name: str, study: Study) -> dict[Path, bytes]:
    if name == "history":
        return {Path("history.pdf"): as_bytes(overview.one_front(study), ".pdf")}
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
