"""Progress: a bar in a notebook or a terminal, and a line every few seconds in a log."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec, TypeVar

from rich import console, progress

from ..simulate.native.interrupts import working_time
from .notebook import in_a_kernel, task

Update = Callable[[float, str], None]  # the fraction that is done, and what is being done
Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
LOG_SECONDS = 5.0


def announced(
    label: str,
) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """Makes a public function a `task`, which shows unless its option `progress` is False."""

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        @wraps(function)
        def call(*given: Arguments.args, **options: Arguments.kwargs) -> Returned:
            shown = options.get("progress")
            with task(label, None if shown is None else bool(shown)):
                return function(*given, **options)

        return call

    return decorate


def say(words: str) -> None:
    """A remark beside the output. A notebook would show standard error in red."""
    print(words, file=sys.stdout if in_a_kernel() else sys.stderr, flush=True)


@contextmanager
def progress_bar(shown: bool | None, already: float = 0.0) -> Iterator[Update]:
    """By default it shows only in a notebook or a terminal."""
    is_default = sys.stderr.isatty() and os.environ.get("FWSYM_PROGRESS") != "0"
    if in_a_kernel():
        with task("", shown, already) as current:
            yield current.update
    elif shown is False or (shown is None and not is_default):
        yield lambda share, label: None
    elif sys.stderr.isatty():
        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("left"),
        )
        with progress.Progress(
            *columns, console=console.Console(stderr=True), transient=True, get_time=working_time
        ) as bar:
            row = bar.add_task("starting", total=1)
            bar.update(row, completed=already)
            yield lambda share, label: bar.update(row, completed=share, description=label)
    else:
        started = last = working_time()

        def log(share: float, label: str) -> None:
            nonlocal last
            now = working_time()
            if now - last >= LOG_SECONDS and share > already:
                last, left = now, (now - started) * max(1 - share, 0) / (share - already)
                print(
                    f"{share:4.0%} {label}, about {left:,.0f} s left", file=sys.stderr, flush=True
                )

        yield log
