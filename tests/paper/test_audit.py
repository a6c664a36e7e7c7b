from dataclasses import replace

import pytest
import sympy

import fwsym
from fwsym.paper.audit.counterparts import counterparts
from fwsym.paper.audit.findings import _agree, compare
from fwsym.paper.audit.printed import PRINTED


def test_the_differences_are_exactly_these():
    usual = ("confirmed", "definition")
    assert {x.label: x.verdict for x in fwsym.audit() if x.verdict not in usual} == {
        "eq:rateup": "identity",
        "eq:ratedown": "identity",
        "eq:Bt": "identity",
        "after eq:vartiancedef, 2": "corrected",
        "eq:Z0, for a front that is not sharp": "corrected",
        "in the text after eq:Zk": "convention",
        "eq:Znt, first line": "repeated",
        "eq:Znt": "corrected",
        "in the text after eq:Beq": "convention",
        "in the caption of fig:speed-s": "convention",
        "eq:dZ0-b": "corrected",
        "in the text after eq:kappa2": "corrected",
        "eq:Zp-mk, for another kernel": "not claimed",
        "eq:YpZp": "corrected",
        "after eq:width-group": "identity",
        "after eq:mstar": "corrected",
        "eq:stodif-1": "convention",
        "after eq:meanwidth, 3": "corrected",
        "in the text after eq:meanwidth": "repeated",
        "before eq:seq": "identity",
        "eq:seq": "identity",
    }


def test_equations_have_the_preprints_numbers_and_keep_their_labels():
    audit = fwsym.audit()
    assert audit[17] is audit["(17)"] is audit["eq:Znt"]
    assert [audit[x].label for x in (1, 22, 46, 52)] == ["eq:FKPP", "eq:dUdt", "eq:N*", "eq:seq"]
    assert audit["after eq:Zk, 2"].number == "after (16), no. 2"
    assert len({finding.number for finding in audit}) == len(audit)


def test_each_witness_shows_two_different_numbers():
    assert "printed $-1.46037$, derived $-1.61196$" in fwsym.audit()["eq:Znt"].witness
    for finding in fwsym.audit():
        if finding.witness:
            *_, printed, _, derived, _ = finding.witness.split("$")
            assert printed != derived


@pytest.mark.slow
def test_no_confirmation_survives_a_planted_error():
    derived = counterparts()
    assert set(derived) == {x.label for x in PRINTED if x.right is not None}
    for printed in PRINTED:
        if fwsym.audit()[printed.label].verdict in ("confirmed", "identity"):
            right = printed.right
            doubled = (
                sympy.Tuple(2 * right[0], *right[1:])
                if isinstance(right, sympy.Tuple)
                else 2 * right
            )
            assert not _agree(doubled, derived[printed.label]), printed.label


def test_a_convention_that_does_not_explain_the_gap_is_a_correction():
    printed = next(x for x in PRINTED if x.label == "eq:stodif-1")
    wrong = replace(printed, right=3 * printed.right)
    assert compare(wrong, counterparts()[printed.label]).verdict == "corrected"
