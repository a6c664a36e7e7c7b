"""Commands that browse, evaluate and audit the results, and that show the gallery."""

import itertools
import sys
from typing import Annotated, Any

import typer

from .. import gallery
from .common import AsJson, Assignments, closure_in, parse_assignments, print_json
from .problems import (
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
    as_file,
    in_the_gallery,
    is_own,
    problem_of,
)

Name = Annotated[
    str,
    typer.Argument(
        metavar="[MODEL] NAME",
        help="A result, such as island.width or river.speed_weak; or model.py width.",
    ),
]


def _own_theory(problem: Any, values: dict[str, Any]) -> Any:
    """Those of `values` that are single numbers for its parameters become the model's."""
    from ..theory.theory import Theory

    own = {x: y for x, y in values.items() if x in problem.model.ranges and not isinstance(y, list)}
    return Theory(problem.subs(own))


ThresholdIn = Annotated[
    str | None,
    typer.Option(
        metavar="PARAMETER", help="NAME is its threshold: invasion, turing, hopf or persistence."
    ),
]


ClosureName = Annotated[
    str | None,
    typer.Option(metavar="NAME[:ORDER]", help="Take the results of a closure, such as cluster:4."),
]


def _closed(theory: Any, closure: str | None) -> Any:
    if closure is None:
        return theory
    name, order = closure_in(closure)
    return theory.closure(name, order=order)


def _result(
    first: str,
    more: list[str] | None,
    takes_values: bool,
    place: Place,
    threshold_in: str | None,
    closure: str | None,
) -> tuple[Any, dict[str, Any]]:
    """The result that the words name, and their assignments."""
    model, _, name = (first, "", "") if as_file(first) else first.partition(".")
    words = more or []
    if not is_own(model) and place == Place() and threshold_in is None and closure is None:
        from ..theory.theory import named_result

        if words and not takes_values:
            raise ValueError(f"{first} is shown as it is, without {words[0]!r}")
        values = parse_assignments(words)
        return named_result(first), values
    if not name:
        if not words or "=" in words[0]:
            raise ValueError(f"name a result after {first}; 'fwsym list {first}' shows them")
        name, *words = words
    problem, values = problem_of(model, words, place, is_symbolic=True)
    theory = _own_theory(problem if takes_values else problem.subs(values), {})
    theory = _closed(theory, closure)
    if threshold_in is not None:
        return theory.thresholds(threshold_in)[name], values
    if name not in theory and closure is None:  # the values may close its hierarchy
        theory = _own_theory(problem, values)
    return theory[name], values


def list_results(
    topic: Annotated[
        str | None,
        typer.Argument(help="Only this topic, or model of the gallery, or FILE.py[:name]."),
    ] = None,
    box: BoxSides = None,
    walls: Walls = None,
    patch: PatchCounts = None,
    mixed: MixedShare = None,
    one_mutant: Mutant = None,
    at: Sites = None,
    network: NetworkFile = None,
    weight: EdgeWeights = None,
    directed: Directed = None,
    closure: ClosureName = None,
) -> None:
    """List the results."""
    place = Place(box, walls, patch, mixed, one_mutant, at, network, weight, directed)
    is_placed = place != Place() or closure is not None
    if topic is None and is_placed:
        raise ValueError("a start, a habitat or a closure needs a model, such as island or FILE.py")
    if topic is not None and (is_own(topic) or is_placed):
        problem, _ = problem_of(topic, None, place, is_symbolic=True)
        print(_closed(_own_theory(problem, {}), closure))
        return
    from ..derivations.catalogue import TOPICS
    from ..support.inputs import unknown_name
    from ..theory.theory import theory_named
    from ..typeset.text import plain

    if topic is not None and topic not in TOPICS:
        raise unknown_name("topic", topic, [*TOPICS, *gallery.__all__])
    for prefix in [topic] if topic else TOPICS:
        listed = TOPICS[prefix].definitions
        if topic:  # its model has more results than the paper
            theory = theory_named(topic)
            listed = {x: y for x, y in theory.definitions.items() if x in listed or x in theory}
        for name, x in listed.items():
            print(f"{f'{prefix}.{name}':32} {x.kind:12} {plain(x.title)}")


def show(
    name: Name,
    assignments: Assignments = None,
    latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX.")] = False,
    steps: Annotated[bool, typer.Option("--steps", help="Print the last steps too.")] = False,
    derivation: Annotated[
        bool,
        typer.Option(
            "--derivation", help="Print all steps from the events on; with --latex, as a document."
        ),
    ] = False,
    box: BoxSides = None,
    walls: Walls = None,
    patch: PatchCounts = None,
    mixed: MixedShare = None,
    one_mutant: Mutant = None,
    at: Sites = None,
    network: NetworkFile = None,
    weight: EdgeWeights = None,
    directed: Directed = None,
    threshold_in: ThresholdIn = None,
    closure: ClosureName = None,
) -> None:
    """Show a result."""
    from ..output.documents import steps_latex
    from ..theory.derivation import WholeDerivation

    place = Place(box, walls, patch, mixed, one_mutant, at, network, weight, directed)
    result, _ = _result(name, assignments, False, place, threshold_in, closure)
    if derivation:
        whole = WholeDerivation(result)
        print(whole.latex().rstrip() if latex else whole)
        return
    if latex:
        print(steps_latex(result) if steps else result.latex())
        return
    print(result)
    if result.arguments:
        print(f"    arguments: {', '.join(result.arguments)}")
    if steps:
        print(f"\n{result.steps}")


def _labels(arguments: dict[str, Any], rows: int) -> list[list[str]]:
    """For each row of numbers, the arguments that vary. A table has several rows for a value."""
    columns = []
    for name, values in arguments.items():
        if isinstance(values, list):
            cells = [
                f"{name}={x if isinstance(x, str) else format(x, '.12g')} "
                for x in values
                for _ in range(rows // len(values))
            ]
            columns.append([cell.ljust(max(map(len, cells))) for cell in cells])
    return [[column[row] for column in columns] for row in range(rows)]


def evaluate(
    name: Name,
    assignments: Assignments = None,
    digits: Annotated[int | None, typer.Option(help="Use mpmath, to so many digits.")] = None,
    as_json: AsJson = False,
    box: BoxSides = None,
    walls: Walls = None,
    patch: PatchCounts = None,
    mixed: MixedShare = None,
    one_mutant: Mutant = None,
    at: Sites = None,
    network: NetworkFile = None,
    weight: EdgeWeights = None,
    directed: Directed = None,
    labels: Annotated[
        bool | None,
        typer.Option(help="Begin each row with its values; by default in a terminal alone."),
    ] = None,
    threshold_in: ThresholdIn = None,
    closure: ClosureName = None,
) -> None:
    """Evaluate a result. Several values, as in t=10,100, give a row each."""
    import mpmath
    import numpy as np

    place = Place(box, walls, patch, mixed, one_mutant, at, network, weight, directed)
    result, arguments = _result(name, assignments, True, place, threshold_in, closure)
    if "digits" in arguments:
        raise ValueError("digits is an option: write --digits")
    found = result(digits=digits, **arguments)
    values = np.asarray(found)
    if digits:  # as text, since JSON's numbers are read as floats
        values = np.vectorize(lambda value: mpmath.nstr(value, digits), otypes=[object])(values)
    if as_json:
        is_complex = np.iscomplexobj(values)
        parts = (
            {"value": values.real, "imaginary": values.imag} if is_complex else {"value": values}
        )
        print_json({key: x.tolist() for key, x in parts.items()})
        return
    columns = values.shape[-1] if result.derivation.is_table and values.ndim else 1
    rows = values.reshape(-1, columns)
    is_labelled = sys.stdout.isatty() if labels is None else labels  # a script reads bare numbers
    if is_labelled and (
        axes := [x for x in getattr(found, "dims", ()) if x in {"i", "j"} - {*arguments}]
    ):
        sites = [[f"{x}={y} " for y in found[x].values.tolist()] for x in axes]
        each = itertools.cycle(itertools.product(*sites))
        for label, value in zip(_labels(arguments, values.size), values.flat, strict=True):
            print(*label, *next(each), f"{value:.12g}")
        return
    for label, row in zip(_labels(arguments if is_labelled else {}, len(rows)), rows, strict=True):
        print(*label, *(value if digits else f"{value:.12g}" for value in row))


def audit(as_json: AsJson = False) -> None:
    """Compare every displayed equation of the paper with the derived one."""
    from ..paper import audit as of_the_paper

    findings = of_the_paper.audit()
    print_json(findings.as_dict()) if as_json else print(findings)


def show_gallery(
    name: Annotated[str | None, typer.Argument(help="Print this model's file.")] = None,
) -> None:
    """List the published models, or print one as a file to start from."""
    if name is None:
        print(repr(gallery))
    elif found := in_the_gallery(name):
        if not sys.stdout.isatty():  # Python will read it as UTF-8, whatever the console's encoding
            sys.stdout.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
        print(gallery.source(found), end="")
    else:
        from ..support.inputs import unknown_name

        raise unknown_name("model in the gallery", name, gallery.__all__)
