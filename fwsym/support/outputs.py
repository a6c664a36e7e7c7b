"""The files that a command writes, and the rule that it replaces only its own.

Where no digest of a file is on record, fwsym knows its output by the content. Version 0.1 kept no
digests, and copying files can leave them behind.
"""

import hashlib
import logging
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from .files import followed, locked, replace, writable_folder

TABLE_HEADER = b"panel,kind,series,x,y,stderr"
FINDING = rb"(The .* PDE's|Exponential tail of|Tail B_eq/2i,?|Collapse in|\(1 .* for) .*\.\r?\n"
PATTERNS = {
    ".csv": TABLE_HEADER + rb"\r?\n",
    ".json": rb'\{\s*"passed": \w+,\s*"false_alarm_rate":',
    ".txt": rb"(" + FINDING + rb")+\Z",
    ".tex": rb"% Written by fwsym "
    rb"|(?s:\\documentclass.{,2000}\\author\{Derived and checked by fwsym )"
    rb"|.* resamples\s+(Distances.*\s+Weights.*\s+)?\\begin\{tabular\}\{llll\}\s+& Quantity &",
    # 468 pixels high at 130 dpi; a PDF without a date
    ".png": rb"(?s)\x89PNG.{8}IHDR.{4}\0\0\x01\xd4.{,40}Matplotlib.{,80}pHYs\0\0\x13\xfe",
    ".pdf": rb"(?s)%PDF(?!.*/CreationDate).*/Producer \(Matplotlib",
}
RECORDS = ".fwsym"  # a folder beside the files, with the digests of what was written
LARGEST_OUTPUT = 200 * 2**20


def looks_like_ours(path: Path, content: bytes) -> bool:
    """A picture counts only beside the table of its data, as anyone may use matplotlib."""
    if path.suffix in (".png", ".pdf"):
        table = path.with_suffix(".csv")
        if not table.is_file():
            return False
        with table.open("rb") as file:
            if file.read(len(TABLE_HEADER)) != TABLE_HEADER:
                return False
    return re.match(PATTERNS[path.suffix], content) is not None


def is_compiled_report(content: bytes) -> bool:
    """A PDF whose first page names fwsym as its author, and that no viewer has annotated."""
    first_page = re.search(rb"stream\r?\n", content[:5000])
    if not content.startswith(b"%PDF") or content.count(b"%%EOF") != 1 or not first_page:
        return False
    try:
        drawing = zlib.decompressobj().decompress(content[first_page.end() :], 20_000)
    except zlib.error:
        return False
    letters = b"".join(re.findall(rb"\(([^()]*)\)", drawing))
    return b"/Producer (pdfTeX" in content and b"Derivedandcheckedbyfwsym" in letters


def _digest(content: bytes) -> str:
    """Git may change the line endings, which is no edit."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def _record(path: Path) -> Path:
    return path.parent / RECORDS / f"{path.name}.sha256"


def _objection(path: Path) -> str | None:
    """Why the file must not be replaced."""
    if not followed(path).exists():
        return None
    if path.stat().st_size <= LARGEST_OUTPUT:
        content, record = path.read_bytes(), _record(path)
        if is_compiled_report(content):  # running pdflatex by hand is no edit either
            return None
        if record.exists():
            unchanged = _digest(content).encode() in record.read_bytes()
            return None if unchanged else "changed since fwsym wrote it"
        if looks_like_ours(path, content):
            return None
    return "not written by fwsym"


def _refuse_to_replace(paths: Iterable[Path]) -> None:
    if found := [f"{path} ({why})" for path in paths if (why := _objection(path))]:
        raise ValueError(
            f"this would replace {', '.join(found)}; choose another folder, or allow it with "
            "--overwrite (in Python, overwrite=True)"
        )


def keep_aside(path: Path, content: bytes) -> Path:
    """Store a by-product among the records, where no file of the user's is."""
    kept = writable_folder(path.parent / RECORDS) / path.name
    replace(kept, content)
    return kept


@dataclass(frozen=True)
class Outputs:
    """Files that have been claimed."""

    paths: frozenset[Path]
    overwrite: bool
    copies: list[Path] = field(default_factory=list)  # of replaced files that had no digest

    def write(self, path: Path, content: bytes | str) -> None:
        assert path in self.paths, f"{path} was not claimed"
        if isinstance(content, str):
            content = content.encode()
        if not self.overwrite:
            _refuse_to_replace([path])  # it may have been edited while the work ran
        digests = [_digest(content)]
        if path.exists() and path.stat().st_size <= LARGEST_OUTPUT:
            older = path.read_bytes()
            digests.append(_digest(older))  # which stays if the new one cannot be written
            if not _record(path).exists() and older != content:
                self.copies.append(keep_aside(path, older))  # nothing shows that it is unedited
        keep_aside(path.with_name(_record(path).name), "\n".join(digests).encode())
        replace(path, content)
        replace(_record(path), digests[0].encode())


@contextmanager
def claim(paths: Iterable[Path], overwrite: bool) -> Iterator[Outputs]:
    """Before the work starts, refuse if a file is the user's, or is being written."""
    claimed = list(dict.fromkeys(paths))
    if not overwrite:
        _refuse_to_replace(claimed)
    with ExitStack() as locks:
        for path in claimed:
            locks.enter_context(locked(path))
        outputs = Outputs(frozenset(claimed), overwrite)
        yield outputs
    if folders := sorted({str(copy.parent) for copy in outputs.copies}):
        logging.getLogger("fwsym").warning(
            "The replaced files may have held edits, so copies are in %s.", " and ".join(folders)
        )
