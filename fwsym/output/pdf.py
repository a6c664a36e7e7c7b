"""Compiles the report, where TeX is installed."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path

INSTALL = "apt-get install texlive-latex-recommended lmodern"
SECONDS_PER_PASS = 60


class NoPdf(Exception):
    """Why there is none, and TeX's log if it left one."""

    def __init__(self, reason: str, log: bytes = b"") -> None:
        super().__init__(reason)
        self.log = log


def has_tex() -> bool:
    return shutil.which("pdflatex") is not None


def _run_tex(source: Path, *more: str) -> None:
    options = ["-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", *more]
    # Not a pipe: a child of a stopped pdflatex could hold that open for ever.
    with source.with_suffix(".printed").open("w+b") as printed:
        try:
            status = subprocess.call(
                [str(shutil.which("pdflatex")), *options, source.name],
                cwd=source.parent,
                stdin=subprocess.DEVNULL,
                stdout=printed,
                stderr=printed,
                timeout=SECONDS_PER_PASS,
            )
        except subprocess.TimeoutExpired:
            raise NoPdf(f"pdflatex was stopped after {SECONDS_PER_PASS} s") from None
        printed.seek(0)
        log = printed.read()
    if status:
        errors = (line[1:] for line in log.decode(errors="replace").splitlines() if line[:1] == "!")
        raise NoPdf(f"pdflatex failed: {next(errors, f'status {status}').strip(' .')}", log)


def compile_pdf(source: Path, inputs: Iterable[Path]) -> bytes:
    """TeX works on a copy, so that its .aux and .log files replace none of the user's."""
    if not has_tex():
        raise NoPdf(f"there is no pdflatex, so install TeX (on Debian: {INSTALL})")
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            for path in (source, *inputs):
                copy = scratch / path.relative_to(source.parent)
                copy.parent.mkdir(exist_ok=True)
                shutil.copyfile(path, copy)
            _run_tex(Path(scratch, source.name), "-draftmode")  # it only finds the contents
            _run_tex(Path(scratch, source.name))
            return Path(scratch, source.name).with_suffix(".pdf").read_bytes()
    except OSError as error:
        raise NoPdf(f"pdflatex could not run: {error}") from None
