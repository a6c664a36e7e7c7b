"""The model that a command is about, with its start and its habitat.

A user's model is in a Python file, and is named as FILE.py or FILE.py:name.
"""

import contextlib
import re
import runpy
import sys
import traceback
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import gallery
from ..models.habitats import Box
from ..models.model import Model
from ..models.starts import Start
from ..support.inputs import unknown_name
from .common import parse_assignments, say

MODEL_HELP = "island, geometric, sfkpp, one of the gallery, or your own as FILE.py[:name]."
BoxSides = Annotated[
    str | None,
    typer.Option("--box", metavar="SIDES", help="A ring such as 50, or a torus such as 20x20."),
]
Walls = Annotated[bool | None, typer.Option(help="Whether the box has walls.", show_default=False)]
PatchCounts = Annotated[
    str | None,
    typer.Option(
        "--patch", metavar="COUNTS", help="Start from counts such as 3,0,2, amid any box."
    ),
]
MixedShare = Annotated[
    float | None, typer.Option("--mixed", metavar="SHARE", help="Start from independent sites.")
]


@dataclass(frozen=True)
class Subject:
    model: Any
    start: Any = None
    habitat: Any = None

    @property
    def setting(self) -> dict[str, Any]:
        return {"start": self.start, "habitat": self.habitat}

    def subs(self, values: dict[str, Any]) -> "Subject":
        return Subject(self.model.subs(values), self.start, self.habitat)


def as_file(word: str) -> tuple[str, str] | None:
    """The file and any name in FILE.py:name."""
    found = re.fullmatch(r"(?si)(.+\.py)(?::(\w*))?", word)
    return (found[1], found[2] or "") if found else None


def in_the_gallery(word: str) -> str | None:
    name = word.replace("-", "_")
    return name if name in gallery.__all__ else None


def is_own(word: str) -> bool:
    """Whether a word names a model that is written as events, and is no topic of the paper."""
    return bool(as_file(word) or in_the_gallery(word))


def _numbers(option: str, text: str, separators: str, example: str) -> list[Any]:
    try:
        numbers = [float(part) for part in re.split(f"[{separators}]", text)]
    except ValueError:
        raise ValueError(f"{option} takes numbers such as {example}, not {text!r}") from None
    return [int(x) if x.is_integer() else x for x in numbers]


def placed(
    subject: Subject, box: str | None, walls: bool | None, patch: str | None, mixed: float | None
) -> Subject:
    """Each option that is given takes the place of what a file has."""
    from ..models.habitats import Box
    from ..models.starts import Mixed, Patch

    start, habitat = subject.start, subject.habitat
    sides = (
        habitat and habitat.sides if box is None else _numbers("--box", box, "x×,", "50 or 20x20")
    )
    if sides:
        habitat = Box(*sides, walls=bool(habitat and habitat.walls) if walls is None else walls)
    elif walls:
        raise ValueError("--walls needs a box; give --box")
    if patch is not None and mixed is not None:
        raise ValueError("give either --patch or --mixed")
    if (patch is not None or mixed is not None) and len(subject.model.rates.species) > 1:
        raise ValueError(
            "--patch and --mixed are for one species; for several, set start in the file"
        )
    if patch is not None:
        counts = _numbers("--patch", patch, ",", "1 or 3,0,2")
        middle = [
            max(side - size, 0) // 2 + 1
            for side, size in zip(sides or (), (len(counts), 1), strict=False)
        ]
        start = Patch(
            [[x] for x in counts] if len(subject.model.rates.axes) == 2 else counts,
            at=middle or None,
        )
    return Subject(subject.model, start if mixed is None else Mixed(mixed), habitat)


def _as_sfkpp(values: dict[str, Any]) -> dict[str, Any]:
    """An island model's parameters as those of the equation that matches it."""
    from ..models.built_in import IslandModel

    if values.keys() & {"D", "a", "b"}:
        raise ValueError("give sfkpp either D, a and b, or an island model's N, m and s")
    island = IslandModel().subs({x: value for x, value in values.items() if x in IslandModel.names})
    N, m, s = island.required(*island.names)
    others = {x: value for x, value in values.items() if x not in island.names}
    return {"D": m / 2, "a": s, "b": 2 / N, "dx": 1, **others}


def _of_the_gallery(name: str, assignments: list[str] | None, is_symbolic: bool) -> Subject:
    entry = getattr(gallery, name)
    if is_symbolic:
        return Subject(entry.model, entry.start)
    given = parse_assignments(assignments)
    if taken := [f"{x}={y:g}" for x, y in entry.example.parameters.items() if x not in given]:
        say(f"From the gallery's example: {' '.join(taken)}")
    return Subject(entry.example, entry.start, entry.habitat)


def subject_of(
    word: str, assignments: list[str] | None, is_symbolic: bool = False
) -> tuple[Subject, dict[str, Any]]:
    """The model that a word names, and the values on the command line, not yet put in.

    One of the gallery comes with its example's values and box, unless it `is_symbolic`.
    """
    from ..models.built_in import GeometricModel, IslandModel, SfkppModel
    from ..support.inputs import unknown_name
    from .problems import load_model

    kinds = {"island": IslandModel, "geometric": GeometricModel, "sfkpp": SfkppModel}
    if file := as_file(word):
        subject = Subject(*load_model(*file))
    elif name := in_the_gallery(word):
        subject = _of_the_gallery(name, assignments, is_symbolic)
    elif word in kinds:
        subject = Subject(kinds[word]())
    else:
        raise unknown_name("model", word, [*kinds, *gallery.__all__, "FILE.py"])
    values = parse_assignments(assignments, subject.model.ranges)
    is_as_islands = kinds.get(word) is SfkppModel and values.keys() & set(IslandModel.names)
    return subject, _as_sfkpp(values) if is_as_islands else values


def _names_in(path: Path) -> dict[str, Any]:
    """Run the file as a module would be, so that its `__main__` part is left out."""
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    if b"\0" in path.read_bytes():
        raise ValueError(f"{path} is not Python source; if it is UTF-16, save it as UTF-8")
    sys.path.append(str(path.resolve().parent))  # last, so that its neighbours hide no library
    try:
        with contextlib.redirect_stdout(sys.stderr):  # the output may be JSON
            return runpy.run_path(str(path), run_name="fwsym_model")
    except SyntaxError as error:
        line = f", line {error.lineno}" if error.lineno else ""
        raise ValueError(f"{error.filename or path}{line}: {error.msg}") from None
    except (Exception, SystemExit) as error:
        lines = [
            x.lineno for x in traceback.extract_tb(error.__traceback__) if x.filename == str(path)
        ]
        kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
        raise ValueError(f"{path}{f', line {lines[-1]}' if lines else ''}: {kind}{error}") from None


def _chosen(path: Path, names: dict[str, Any], wanted: str) -> Model:
    models = {name: x for name, x in names.items() if isinstance(x, Model)}
    if not models:
        raise ValueError(f"{path} defines no model; write model = fwsym.LatticeModel(...) in it")
    if wanted:
        if wanted not in models:
            raise unknown_name(f"model in {path}:", wanted, models)
        return models[wanted]
    if "model" not in models and len(set(map(id, models.values()))) > 1:
        raise ValueError(
            f"{path} defines the models {', '.join(models)}; name one, as in "
            f"{path}:{next(iter(models))}"
        )
    return models.get("model") or next(iter(models.values()))


def load_model(file: str, name: str) -> tuple[Model, Start | None, Box | None]:
    """The model, with the file's `start` and `habitat` if it has them."""
    path = Path(file)
    names = _names_in(path)
    model, start, habitat = _chosen(path, names, name), names.get("start"), names.get("habitat")
    if not isinstance(habitat, Box | None):
        raise ValueError(
            f"in {path}, habitat must be a box, such as fwsym.Box(50), not {habitat!r}"
        )
    if not isinstance(start, Start | None):  # a script may well use this word for something else
        warnings.warn(f"start in {path} is no Step, Patch or Mixed, and is ignored", stacklevel=1)
        start = None
    return model, start, habitat
