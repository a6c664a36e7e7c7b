"""The command line. Each command imports what it needs, so that `--help` is instant."""

import gc
import sys
import warnings
from collections.abc import Callable
from typing import Annotated

import typer

from ..support.version import __version__
from . import algebra, experiments, field_data
from .common import say
from .console import (
    address_space_is_limited,
    flush_unless_unread,
    insistent_interrupt,
    prepare_streams,
    spare_the_address_space,
)

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
COMMANDS: dict[str, Callable[..., None]] = {
    "report": experiments.report,
    "gallery": algebra.show_gallery,
    "list": algebra.list_results,
    "show": algebra.show,
    "eval": algebra.evaluate,
    "audit": algebra.audit,
    "simulate": experiments.simulate,
    "speed": experiments.speed,
    "closures": experiments.closures,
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
    # Imports and SymPy make many objects that last, and searching them is a fifth of a short run.
    gc.set_threshold(50_000)
    prepare_streams()
    spare_the_address_space()
    warnings.formatwarning = lambda message, *args, **more: f"fwsym: warning: {message}\n"
    try:
        with insistent_interrupt():
            app(prog_name="fwsym")
    except KeyboardInterrupt:
        sys.exit(130)
    except MemoryError:
        say("fwsym: the memory ran out; raise any limit on it, or ask for less")
        sys.exit(2)
    except (SystemError, ImportError) as error:
        if not address_space_is_limited():
            raise
        say(f"fwsym: a library failed, probably for lack of memory under ulimit -v ({error})")
        sys.exit(2)
    except (ValueError, OSError) as error:
        say(f"fwsym: {error}")
        sys.exit(2)
    finally:
        flush_unless_unread()
        gc.freeze()  # spares the search for garbage at exit
