"""Every displayed equation of the paper, against what the rates give."""

from collections import Counter
from collections.abc import Iterator
from functools import cache
from typing import Any

from ...derivations.core.derivation import equation
from ...support.inputs import unknown_name
from ...support.progress import announced
from ...typeset import equations, text
from .counterparts import counterparts
from .findings import VERDICTS, Finding, compare
from .printed import PRINTED

PREFACE = (
    "The text audited is the preprint arXiv:1703.02835 by B. Houchmandzadeh and M. Vallade; the "
    "published version, Phys. Rev. E 96, 012414 (2017), may differ. Its main results are "
    "confirmed, and none of the differences below affects them. Equations go by the numbers that "
    "it prints; one without a number goes by its neighbour's. An identity has both sides typed in, "
    "and a repeated difference is counted under another entry."
)


class Audit:
    """The findings of :func:`fwsym.audit`, in the paper's order.

    Iterate over it, or index it by an equation's number in the preprint, such as 17, or by its
    label in the preprint's source, such as "eq:Znt".

    Examples
    --------
    >>> import fwsym
    >>> fwsym.audit()[17].label
    'eq:Znt'
    """

    def __init__(self, findings: list[Finding]) -> None:
        self._findings = {finding.label: finding for finding in findings}

    def __iter__(self) -> Iterator[Finding]:
        return iter(self._findings.values())

    def __len__(self) -> int:
        return len(self._findings)

    def __getitem__(self, label: str | int) -> Finding:
        known = self._findings | {finding.number: finding for finding in self}
        key = f"({label})" if str(label).isdigit() else str(label)
        if key not in known:
            raise unknown_name("equation", label, known)
        return known[key]

    def _ipython_key_completions_(self) -> list[str]:
        return list(self._findings)

    def summary(self) -> str:
        """Count the findings by their verdicts.

        Returns
        -------
        str
            One sentence.

        Examples
        --------
        >>> import fwsym
        >>> fwsym.audit().summary()
        '... entries: ... confirmed, ...'
        """
        counts = Counter(finding.verdict for finding in self)
        return f"{len(self)} entries: " + ", ".join(f"{counts[x]} {x}" for x in VERDICTS) + "."

    def differences(self) -> list[Finding]:
        return [finding for finding in self if finding.witness]

    def caveats(self) -> list[Finding]:
        return [finding for finding in self if finding.remark and not finding.witness]

    def as_dict(self) -> dict[str, Any]:
        """Give everything as plain data, as ``fwsym audit --json`` prints it.

        Returns
        -------
        dict
            The ``preface``, and the findings as ``equations``.

        Examples
        --------
        >>> import fwsym
        >>> sorted(fwsym.audit().as_dict())
        ['equations', 'preface']
        """
        rows = [
            {
                "label": x.label,
                "number": x.number,
                "verdict": x.verdict,
                "printed": None if x.printed is None else equations.expression_latex(x.printed),
                "derived": None if x.derived is None else equations.expression_latex(x.derived),
                "remark": text.plain(x.remark),
                "witness": text.plain(x.witness),
            }
            for x in self
        ]
        return {"preface": PREFACE, "equations": rows}

    def __repr__(self) -> str:
        lines = [PREFACE, ""]
        for x in self:
            heading = f"{x.verdict:11} {x.number} [{x.label}]"
            lines.append(f"{heading}: {x.left}" if x.printed is None else heading)
            if x.witness:
                lines += [
                    f"{'':14}{name}: {equations.plain(equation(x.left, side), indent=14)}"
                    for name, side in x.sides.items()
                ]
            lines += [f"{'':14}{text.plain(words)}" for words in (x.witness, x.remark) if words]
        return "\n".join([*lines, "", self.summary()])

    def _repr_markdown_(self) -> str:
        blocks = [PREFACE, self.summary()]
        for x in self.differences():
            blocks += [f"## {x.number}: {x.verdict}", f"Key: `{x.label}`.", x._repr_markdown_()]
        caveats = (f"- {x.number}, `{x.label}`: {text.markdown(x.remark)}" for x in self.caveats())
        blocks += ["## Confirmed, with a remark", "\n".join(caveats)]
        for verdict in ("confirmed", "identity", "definition"):
            labels = "; ".join(f"{x.number}, `{x.label}`" for x in self if x.verdict == verdict)
            blocks += [f"## Verdict: {verdict}", f"{labels}."]
        return "\n\n".join(blocks)


@announced("auditing the paper")
@cache
def audit() -> Audit:
    """Compare each equation of the source paper with the one that fwsym derives from the rates.

    Returns
    -------
    Audit
        A finding for each equation, in the paper's order.

    Examples
    --------
    >>> import fwsym
    >>> findings = fwsym.audit()
    >>> findings["eq:Beq"].verdict, findings["eq:Znt"].verdict
    ('confirmed', 'corrected')
    """
    derived = counterparts()
    return Audit([compare(x, None if x.right is None else derived[x.label]) for x in PRINTED])
