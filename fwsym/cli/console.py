"""The command's surroundings: a console that may be closed or lack Greek, Ctrl-C, and `ulimit -v`.

Importing or running a library may swallow Ctrl-C, and under `ulimit -v` libraries fail in ways that
do not name the cause.
"""

import _thread
import codecs
import os
import signal
import sys
import threading
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

SPELLINGS = {
    **dict.fromkeys("−–—⁻", "-"),
    **dict.fromkeys("’′", "'"),
    "″": "''",
    "≤": "<=",
    "≥": ">=",
    "≪": "<<",
    "≫": ">>",
    "≠": "!=",
    "≈": "~=",
    "→": "->",
    "⇌": "<=>",
    "±": "+/-",
    "×": "*",
    "·": "*",
    "∝": "~",
    "†": "^H",
    "⟨": "<",
    "⟩": ">",
    "█": "#",
    "√": "sqrt",
    "∞": "inf",
    "∂": "d",
    "∫": "int",
    "Σ": "sum",
    "Π": "prod",
    "ℓ": "ell",
    "λ": "lambda",
    "\u0302": "^",
    "\u0303": "~",
}
REPEAT_SECONDS = 0.5


def _spelt(character: str) -> str:
    name = unicodedata.name(character, "")
    if character in SPELLINGS:
        return SPELLINGS[character]
    if name.startswith(("GREEK SMALL LETTER", "GREEK CAPITAL LETTER")):
        letter = name.split()[3]
        return letter.lower() if "SMALL" in name else letter.title()
    if (parts := unicodedata.normalize("NFKD", character)) != character:
        mark = "^" if name.startswith("SUPERSCRIPT") else "_" if "SUBSCRIPT" in name else ""
        return mark + "".join(x if x.isascii() else _spelt(x) for x in parts)
    if unicodedata.combining(character):
        return ""
    if "\udc80" <= character <= "\udcff":  # a byte of a file name that is not UTF-8
        return f"\\x{ord(character) & 0xFF:02x}"
    return character.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelt, error.object[error.start : error.end])), error.end


def prepare_streams() -> None:
    codecs.register_error("fwsym-spell", _spell_out)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
        getattr(sys, name).reconfigure(errors="fwsym-spell")


def flush_unless_unread() -> None:
    """A reader such as `head` may have left, of which Python would complain on exit."""
    try:
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError:
        pass  # Python flushes again, and reports it


def _is_being_handled() -> bool:
    error = sys.exception()
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


@contextmanager
def insistent_interrupt() -> Iterator[None]:
    """Repeat the interrupt until the program is on its way out. Saving is left to finish."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed, repeated, ended = (threading.Event() for _ in range(3))
    report_unraisable = sys.unraisablehook

    def repeat() -> None:
        pressed.wait()
        while not ended.wait(REPEAT_SECONDS):
            repeated.set()
            _thread.interrupt_main()

    def interrupt(number: int, frame: FrameType | None) -> None:
        by_user = not repeated.is_set()
        repeated.clear()
        pressed.set()
        if by_user or not (ended.is_set() or _is_being_handled()):
            raise KeyboardInterrupt

    def report_unless_interrupted(unraisable: Any) -> None:
        if not pressed.is_set():
            report_unraisable(unraisable)

    threading.Thread(target=repeat, daemon=True).start()
    signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = report_unless_interrupted
    try:
        yield
    except Exception as error:
        if pressed.is_set() and not isinstance(error, OSError):  # a failed save is still news
            raise KeyboardInterrupt from None  # an interrupted import raises what it likes
        raise
    finally:
        ended.set()


def address_space_is_limited() -> bool:
    if sys.platform == "win32":
        return False
    import resource

    return resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY


def spare_the_address_space() -> None:
    """OpenBLAS reserves some for each core, and raises Ctrl-C if it cannot."""
    if address_space_is_limited():
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
