"""The command that shows the gallery."""

import ast
import sys
from importlib.resources import files
from typing import Annotated

import typer

from .. import gallery
from .subjects import in_the_gallery


def _source(name: str) -> str:
    return (files(gallery) / f"{name}.py").read_text(encoding="utf-8")


def show_gallery(
    name: Annotated[str | None, typer.Argument(help="Print this model's file.")] = None,
) -> None:
    """List the published models, or print one as a file to start from."""
    if name is None:
        for x in gallery.__all__:
            title = str(ast.get_docstring(ast.parse(_source(x)))).partition("\n")[0]
            print(f"{x:26}{title}")
    elif found := in_the_gallery(name):
        if not sys.stdout.isatty():  # Python will read it as UTF-8, whatever the console's encoding
            sys.stdout.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
        print(_source(found), end="")
    else:
        from ..support.inputs import unknown_name

        raise unknown_name("model in the gallery", name, gallery.__all__)
