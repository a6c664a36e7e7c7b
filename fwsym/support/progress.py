"""A progress bar on standard error, for terminals and for logs."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import console, progress

from ..simulate.native.interrupts import working_time

Update = Callable[[float, str], None]  # the share that is done, and what is being done
LOG_SECONDS = 5.0


@contextmanager
def progress_bar(shown: bool | None, already: float = 0.0) -> Iterator[Update]:
    """By default it shows only in a terminal. Elsewhere it is a line every few seconds."""
    if shown is False or (shown is None and not sys.stderr.isatty()):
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
            task = bar.add_task("starting", total=1)
            bar.update(task, completed=already)
            yield lambda share, label: bar.update(task, completed=share, description=label)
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
