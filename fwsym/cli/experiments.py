"""Commands that simulate."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Annotated, Any

import typer

from .common import (
    AsJson,
    Assignments,
    Overwrite,
    Scheduler,
    Seed,
    Workers,
    closure_in,
    connected,
    print_json,
    say,
)
from .problems import (
    MODEL_HELP,
    BoxSides,
    Directed,
    EdgeWeights,
    MixedShare,
    Mutant,
    NetworkFile,
    PatchCounts,
    Place,
    Sites,
    Walls,
    observables_in,
    problem_of,
    sites_in,
    until_of,
)
from .summaries import show_run

Folder = Annotated[
    Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write to.")
]
OptionalModel = Annotated[
    str | None, typer.Argument(metavar="[MODEL]", help=f"{MODEL_HELP} By default, the paper's.")
]


@contextmanager
def _resumable(output: Path | None) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        saved = output is not None and output.exists()
        resumes = f" Finished work is in {output}; the same command resumes." if saved else ""
        say(f"Stopped.{resumes}")
        raise typer.Exit(130) from None


@contextmanager
def _painter(path: Path, overwrite: bool) -> Iterator[Callable[[Any, str], None]]:
    """The picture's file is claimed before any work."""
    from ..output.pictures import FORMATS
    from ..output.sheet import as_bytes
    from ..support.outputs import claim

    if path.suffix not in FORMATS:
        raise ValueError(
            f"a picture's name must end in {' or '.join(FORMATS)}, and {path} does not"
        )
    with claim([path], overwrite) as outputs:

        def paint(figure: Any, title: str) -> None:
            outputs.write(path, as_bytes(figure, path.suffix))
            say(f"Wrote {path}. {title}.")

        yield paint


def _history(
    problem: Any, last: float, method: str, dt: float | None, seed: int
) -> tuple[Any, str]:
    """Its picture and its title."""
    from ..output.pictures import lasting_history, picture_of

    history, shown = lasting_history(
        problem.model, last, seed, method=method, dt=dt, **problem.keywords
    )
    title = "The mean field" if method == "deterministic" else shown
    return picture_of(history, title, problem.habitat), title


def _even_times(last: float, samples: int) -> Any:
    import numpy as np

    from ..support.inputs import NOT_NEGATIVE, whole_from

    last, count = NOT_NEGATIVE.number("time", last), whole_from(1, 1e7).whole("samples", samples)
    return np.unique(np.linspace(0, last, count + 1)[1:])


def simulate(
    kind: Annotated[str, typer.Argument(metavar="MODEL", help=MODEL_HELP)],
    assignments: Assignments = None,
    time: Annotated[
        float | None, typer.Option(help="The last time, in generations; with --until, the limit.")
    ] = None,
    until: Annotated[
        str | None,
        typer.Option(
            metavar="END",
            help="Stop each replica at absorption, at fixation, or at a total such as 'n>=100'.",
        ),
    ] = None,
    replicas: Annotated[int, typer.Option(help="Independent runs.")] = 1000,
    seed: Annotated[
        int | None, typer.Option(help="By default a fresh one, which is reported.")
    ] = None,
    samples: Annotated[int, typer.Option(help="Evenly spaced times to measure at.")] = 10,
    box: BoxSides = None,
    walls: Walls = None,
    patch: PatchCounts = None,
    mixed: MixedShare = None,
    one_mutant: Mutant = None,
    at: Sites = None,
    network: NetworkFile = None,
    weight: EdgeWeights = None,
    directed: Directed = None,
    method: Annotated[
        str, typer.Option(help="exact; leap for large demes; or deterministic for the mean field.")
    ] = "exact",
    dt: Annotated[float | None, typer.Option(help="The longest step of a leap.")] = None,
    observe: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Also measure the formula of this name in FILE.py."),
    ] = None,
    per_replica: Annotated[
        bool, typer.Option("--per-replica", help="Keep each replica's values, for -o or --json.")
    ] = False,
    group: Annotated[int | None, typer.Option(help="Also group so many sites into demes.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="A netCDF file to save to and resume; for a sweep, a folder."
        ),
    ] = None,
    picture: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw one history here.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Simulate an ensemble. Several values, as in s=0,0.1, make a sweep."""
    if time is None and (until is None or picture):
        raise typer.BadParameter("give it, or --until without --picture", param_hint="'--time'")
    if per_replica and not (output or as_json):
        raise ValueError("--per-replica needs a place for its numbers; give -o FILE or --json")
    place = Place(
        box, walls, patch, mixed, one_mutant, at, network, weight, directed, may_sweep=True
    )
    problem, values = problem_of(kind, assignments, place)
    swept = {name: value for name, value in values.items() if isinstance(value, list)}
    fixed = {name: value for name, value in values.items() if name not in swept}
    problem, observed = problem.subs(fixed), observables_in(kind, observe)
    if at is not None and problem.dimensions == 1 and sites_in(at, problem.habitat)[1:]:
        swept["at"] = sites_in(at)
    if picture and (swept or not problem.model.has_counts):
        raise ValueError("--picture draws one lattice model; it takes no sweep, and not sfkpp")
    if picture and output and picture.resolve() == output.resolve():
        raise ValueError("the picture and the run need different files")
    with _resumable(output), _painter(picture, overwrite) if picture else nullcontext() as paint:
        times = _even_times(time or 0, samples)
        from ..runs.ensemble import run, sweep

        options: dict[str, Any] = {
            "times": None if time is None else times,
            "until": until_of(until, problem.model),
            "observe": observed,
            "per_replica": per_replica,
            "replicas": replicas,
            "group": group,
            "method": method,
            "dt": dt,
        }
        options |= {
            "seed": seed,
            "workers": workers,
            "output": output,
            "progress": True,
            **problem.keywords,
        }
        if output is None:  # only a file would hold the density, which is large in a box
            options["profile"] = 0
        with connected(scheduler) as client:
            start = partial(sweep, over=swept) if swept else run
            data = start(problem.model, client=client, **options)
        with suppress(BrokenPipeError) if paint else nullcontext():  # the picture is still wanted
            show_run(data, swept, observe or [], as_json)
        if paint:
            paint(*_history(problem, float(times[-1]), method, dt, int(data.attrs["seed"])))


def closures(
    kind: Annotated[str, typer.Argument(metavar="MODEL", help=MODEL_HELP)],
    assignments: Assignments = None,
    closure: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[:ORDER]", help="Only these, such as pair or cluster:4."),
    ] = None,
    time: Annotated[
        float | None, typer.Option(help="The last time, in generations; by default up to 20.")
    ] = None,
    samples: Annotated[int, typer.Option(help="With --time, the times to compare at.")] = 10,
    replicas: Annotated[int | None, typer.Option(help="Of a simulation.")] = None,
    seed: Seed = 1,
    box: BoxSides = None,
    patch: PatchCounts = None,
    mixed: MixedShare = None,
    network: NetworkFile = None,
    weight: EdgeWeights = None,
    workers: Workers = None,
    picture: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the means and errors here.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Set closures of rising order beside a simulation, or beside the exact master equation."""
    chosen = [closure_in(x) for x in closure or ()]
    place = Place(box, patch=patch, mixed=mixed, network=network, weight=weight)
    given = _model_or_paper(kind, assignments, place)
    with _painter(picture, overwrite) if picture else nullcontext() as paint:
        from matplotlib.figure import Figure

        from ..checks.closure_errors import compare_closures

        errors = compare_closures(
            times=None if time is None else _even_times(time, samples),
            closures=[(x, y) if y is not None else x for x, y in chosen] or None,
            replicas=replicas,
            seed=seed,
            workers=workers,
            progress=True,
            **given,
        )
        with suppress(BrokenPipeError) if paint else nullcontext():
            print_json(errors.as_dict()) if as_json else print(errors)
        if paint:
            errors.draw_on(figure := Figure(layout="constrained"), "mean", None)
            paint(figure, "Each closure's mean, and its distance from the truth")


def _model_or_paper(
    kind: str | None, assignments: list[str] | None, place: Place
) -> dict[str, Any]:
    """The arguments for `check` or `report`."""
    if kind is None and any(x is not None for x in place):
        raise ValueError("a start or a habitat needs a model")
    if kind is None:
        return {}
    problem, values = problem_of(kind, assignments, place)
    return {"model": problem.model.subs(values), **problem.keywords}


def check(
    kind: OptionalModel = None,
    assignments: Assignments = None,
    box: BoxSides = None,
    walls: Walls = None,
    patch: PatchCounts = None,
    mixed: MixedShare = None,
    one_mutant: Mutant = None,
    at: Sites = None,
    network: NetworkFile = None,
    weight: EdgeWeights = None,
    directed: Directed = None,
    seed: Seed = 1,
    workers: Workers = None,
    budget: Annotated[
        float, typer.Option(help="A factor on the effort that the simulations may take.")
    ] = 1.0,
    as_json: AsJson = False,
) -> None:
    """Run the consistency checks, of a model or of the paper. The status is 1 if one fails."""
    given = _model_or_paper(
        kind,
        assignments,
        Place(box, walls, patch, mixed, one_mutant, at, network, weight, directed),
    )
    from .. import check_and_report

    verdicts = check_and_report.check(
        seed=seed, workers=workers, progress=True, budget=budget, **given
    )
    print_json(verdicts.as_dict()) if as_json else print(verdicts)
    raise typer.Exit(bool(verdicts.failed))


def report(
    kind: OptionalModel = None,
    assignments: Assignments = None,
    output: Folder = Path("report"),
    box: BoxSides = None,
    walls: Walls = None,
    patch: PatchCounts = None,
    mixed: MixedShare = None,
    one_mutant: Mutant = None,
    at: Sites = None,
    network: NetworkFile = None,
    weight: EdgeWeights = None,
    directed: Directed = None,
    seed: Seed = 1,
    workers: Workers = None,
    overwrite: Overwrite = False,
) -> None:
    """Derive everything, check it, and write the LaTeX report. The status is 1 if a check fails."""
    given = _model_or_paper(
        kind,
        assignments,
        Place(box, walls, patch, mixed, one_mutant, at, network, weight, directed),
    )
    from .. import check_and_report

    verdicts = check_and_report.report(
        output=output, seed=seed, workers=workers, progress=True, overwrite=overwrite, **given
    )
    raise typer.Exit(bool(verdicts.failed))


def figures(
    output: Folder = Path("figures"),
    scale: Annotated[
        str, typer.Option(help="quick, or paper for the captions' sample sizes.")
    ] = "quick",
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="One figure; also next-term, sfkpp and large-demes."),
    ] = None,
    seed: Seed = 1,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Redraw the paper's data figures."""
    started = perf_counter()
    with _resumable(output), connected(scheduler) as client:
        from ..paper.figures import draw

        for name, findings in draw(
            output,
            scale,
            only or (),
            seed,
            overwrite,
            workers=workers,
            client=client,
            progress=True,
        ):
            others = ".png, .csv and .txt" if findings else ".png and .csv"
            say(f"Wrote {output / name}.pdf, {others} after {perf_counter() - started:.0f} s")
            for finding in findings:
                print(finding, flush=True)


def speed(
    kind: Annotated[str, typer.Argument(metavar="MODEL", help=MODEL_HELP)],
    assignments: Assignments = None,
    rtol: Annotated[
        float, typer.Option(help="The standard error to reach, as a fraction of the speed.")
    ] = 0.01,
    atol: Annotated[float, typer.Option(help="A standard error that is enough in any case.")] = 0.0,
    method: Annotated[
        str | None, typer.Option(help="exact or leap; by default the faster.")
    ] = None,
    box: Annotated[
        str | None,
        typer.Option(metavar="SIDES", help="In the plane: 100x20 is a strip 20 sites wide."),
    ] = None,
    walls: Walls = None,
    seed: Annotated[
        int | None, typer.Option(help="By default a fresh one, which is reported.")
    ] = None,
    workers: Workers = None,
    as_json: AsJson = False,
) -> None:
    """Measure a front's speed, beside each theory. Ctrl-C gives the estimate so far."""
    problem, values = problem_of(kind, assignments, Place(box, walls))
    problem = problem.subs(values)
    from ..runs.speed.measurement import Interrupted, measure

    def show(found: Any) -> None:
        print_json(found.as_dict()) if as_json else print(found)

    try:
        show(measure(problem, rtol, atol, method, seed, workers, True))
    except Interrupted as stop:
        show(stop.found)
        raise typer.Exit(130) from None
    except KeyboardInterrupt:
        say("Stopped before there was any estimate.")
        raise typer.Exit(130) from None
