"""Output to a console that may be closed, or may lack Greek letters and mathematical signs."""

import codecs
import os
import sys
import unicodedata

SPELLINGS = {
    **dict.fromkeys("−–—⁻", "-"),
    **dict.fromkeys("’′", "'"),
    "″": "''",
    "≤": "<=",
    "≥": ">=",
    "≪": "<<",
    "≫": ">>",
    "≠": "!=",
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
