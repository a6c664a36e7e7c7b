"""Compiles the report, where TeX is installed."""

import shutil
import subprocess
from pathlib import Path

INSTALL = "apt-get install texlive-latex-recommended lmodern"


def compile_pdf(source: Path) -> str:
    """Make the PDF if possible, and return a sentence on how that went."""
    pdf = source.with_suffix(".pdf")
    pdf.unlink(missing_ok=True)  # an older one would pass for this report's
    by_hand = f"run 'pdflatex {source.name}' twice in {source.parent}"
    if (program := shutil.which("pdflatex")) is None:
        return (
            f"No pdflatex was found. For the PDF, install TeX (on Debian: {INSTALL}) and {by_hand}."
        )
    command = [
        program,
        "-interaction=nonstopmode",
        "-halt-on-error",
        "-no-shell-escape",
        source.name,
    ]
    for _ in range(2):  # the second run fills in the contents
        run = subprocess.run(
            command,
            cwd=source.parent,
            capture_output=True,
            text=True,
            errors="replace",
            stdin=subprocess.DEVNULL,
        )
        if run.returncode:
            reason = next((line for line in run.stdout.splitlines() if line.startswith("!")), "")
            return (
                f"pdflatex failed: {reason} See {source.with_suffix('.log')}; to try again, "
                f"{by_hand}."
            )
    for suffix in (".aux", ".out", ".toc"):
        source.with_suffix(suffix).unlink(missing_ok=True)
    return f"Wrote {pdf}."
