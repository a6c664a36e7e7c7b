"""Long work in a Jupyter kernel: one bar that updates in place, and a Stop that breaks nothing."""

import _thread
import contextvars
import html
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from types import FrameType
from typing import Any

from ..simulate.native.interrupts import in_main_thread, is_compiling, working_time

DELAY, REFRESH, RETRY = 0.5, 0.25, 0.05  # seconds
SHORTEST_FORECAST = 1.0  # seconds of work from which the rest is estimated
COMPILING = "compiling the simulator, or loading it from the cache"


def _shell() -> Any:
    """IPython's, if this process runs in one. It is never imported here."""
    return getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()


def in_a_kernel() -> bool:
    return hasattr(_shell(), "kernel")


def duration(seconds: float) -> str:
    units = (("years", 3.15e7), ("days", 86400.0), ("hours", 3600.0), ("minutes", 60.0))
    name, size = next((x for x in units if seconds >= 2 * x[1]), ("seconds", 1.0))
    return f"{float(f'{seconds / size:.2g}'):,.0f} {name}"


@dataclass(eq=False)
class Task:
    """What is being done, and the `fraction` of it that is finished, where that is known."""

    label: str
    already: float = 0.0
    fraction: float | None = None
    started: float = field(default_factory=working_time)

    def update(self, fraction: float, label: str) -> None:
        self.fraction, self.label = min(max(fraction, 0.0), 1.0), label

    def seconds_left(self) -> float | None:
        spent, fraction = working_time() - self.started, self.fraction or 0.0
        if fraction <= self.already or spent < SHORTEST_FORECAST:
            return None
        return spent * (1 - fraction) / (fraction - self.already)


def _bundle(tasks: list[Task], elapsed: float) -> dict[str, str]:
    """The outermost task that knows its fraction fills the bar, and the innermost adds detail."""
    main = next((x for x in tasks if x.fraction is not None), tasks[0])
    detail = COMPILING if is_compiling() else tasks[-1].label
    words = detail if detail.startswith(main.label) else f"{main.label}: {detail}".rstrip(": ")
    words = f"{words[:1].upper()}{words[1:]} ({elapsed:.0f} s"
    left = main.seconds_left()
    words += f", about {duration(left)} left)" if left is not None and left >= 2 else ")"
    value = f' value="{main.fraction:.3f}"' if main.fraction else ""
    return {
        "text/plain": f"{main.fraction:.0%} {words}" if main.fraction else words,
        "text/html": f"<progress{value}></progress>&ensp;{html.escape(words)}",
    }


class _Bar:
    """The tasks under way, outermost first. All calls of one cell share one output.

    A thread draws it, since SymPy and the compiler never call back.
    """

    def __init__(self) -> None:
        self.tasks: list[Task] = []
        self._lock, self._is_wanted = threading.Lock(), threading.Event()
        self._thread: threading.Thread | None = None
        self._cell: object = None
        self._handle: Any = None
        self._shown: dict[str, str] = {}

    def open(self) -> None:
        # The kernel finds the cell to which an output belongs in the context.
        self._context, self._opened = contextvars.copy_context(), time.monotonic()
        if (cell := _shell().parent_header) is not self._cell:
            self._cell, self._handle = cell, None
        if self._thread is None or not self._thread.is_alive():
            self._thread = threading.Thread(target=self._refresh, daemon=True)
            self._thread.start()
        self._is_wanted.set()

    def _refresh(self) -> None:
        while self._is_wanted.wait():
            time.sleep(REFRESH)
            with self._lock, suppress(Exception):  # a bar is not worth an error
                tasks, elapsed = list(self.tasks), time.monotonic() - self._opened
                if self._is_wanted.is_set() and tasks and elapsed > DELAY:
                    self._context.run(self._show, _bundle(tasks, elapsed))

    def _show(self, bundle: dict[str, str]) -> None:
        if self._handle is None:
            display = sys.modules["IPython.display"].display
            self._handle = display(bundle, raw=True, display_id=True)
        elif bundle != self._shown:
            self._handle.update(bundle, raw=True)
        self._shown = bundle

    def close(self) -> None:
        self._is_wanted.clear()
        with self._lock:
            if self._handle is not None:
                self._show({"text/plain": "", "text/html": ""})


_bar = _Bar()


def _nested_imports() -> int:
    frame: FrameType | None = sys._getframe()  # noqa: SLF001  (documented, despite its name)
    count = 0
    while frame is not None:
        count += frame.f_code.co_name == "_find_and_load"
        frame = frame.f_back
    return count


@contextmanager
def _whole_imports() -> Iterator[None]:
    """An interrupt waits for the end of any import, as half a library fails ever after."""
    handler, outside = signal.getsignal(signal.SIGINT), _nested_imports()
    if not callable(handler):
        yield
        return
    retries: list[threading.Timer] = []

    def stop_retrying() -> None:
        while retries:
            retries.pop().cancel()

    def interrupt(number: int, frame: FrameType | None) -> None:
        stop_retrying()
        if _nested_imports() <= outside:
            handler(number, frame)
            return
        retries.append(threading.Timer(RETRY, _thread.interrupt_main))
        retries[-1].start()

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        is_pending = bool(retries)
        stop_retrying()
        signal.signal(signal.SIGINT, handler)
        if is_pending:
            handler(signal.SIGINT, None)


@contextmanager
def task(label: str, shown: bool | None = None, already: float = 0.0) -> Iterator[Task]:
    """Outside an interactive session this does nothing. The outermost task decides what shows."""
    new = Task(label, already)
    if (_shell() is None and not hasattr(sys, "ps1")) or not in_main_thread():
        yield new
        return
    depth = len(_bar.tasks)
    is_wanted = os.environ.get("FWSYM_PROGRESS") != "0" if shown is None else shown
    is_drawn = is_wanted and not depth and in_a_kernel()
    with nullcontext() if depth else _whole_imports():
        try:
            _bar.tasks.append(new)
            if is_drawn:
                _bar.open()
            yield new
        finally:
            del _bar.tasks[depth:]
            if is_drawn:
                _bar.close()
