"""The command line. Each command imports what it needs, so that `--help` is instant."""

import sys
import warnings
from collections.abc import Callable
from typing import Annotated

import typer

from .. import __version__
from . import algebra, experiments, field_data

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
COMMANDS: dict[str, Callable[..., None]] = {
    "report": experiments.report,
    "list": algebra.list_results,
    "show": algebra.show,
    "eval": algebra.evaluate,
    "audit": algebra.audit,
    "simulate": experiments.simulate,
    "check": experiments.check,
    "figures": experiments.figures,
    "kernel": field_data.kernel,
}
for name, command in COMMANDS.items():
    app.command(name)(command)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"fwsym {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Derive the theory of a stochastic front from its jump rates, and check it by simulation."""


def main() -> None:
    """Bad input ends in one message and the status 2."""
    for stream in (sys.stdout, sys.stderr):  # a legacy code page has no Greek
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    warnings.formatwarning = lambda message, *args, **more: f"fwsym: warning: {message}\n"
    try:
        app(prog_name="fwsym")
    except (ValueError, OSError) as error:
        print(f"fwsym: {error}", file=sys.stderr)
        sys.exit(2)
