"""Every printed equation means its expression, however it is broken into lines."""

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import fwsym
from fwsym.derivations.catalogue import TOPICS
from fwsym.derivations.core import nodes
from fwsym.symbols import N, i, lam, m, n, p, s
from fwsym.typeset import equations

from latex_reader import Reader, displayed, squeezed, value

WIDTHS = (24, 64)


def names_in(expression, lettering):
    """Each symbol by the way that it prints. No two may print alike."""
    symbols = {x for x in expression.atoms(sympy.Symbol) if not x.is_Dummy}
    symbols -= {x.base.label for x in expression.atoms(sympy.Indexed)} - set(lettering.parameters)
    names = {equations.expression_latex(x, lettering): x for x in symbols}
    assert len({squeezed(name) for name in names}) == len(symbols), symbols
    kinds = (
        x.__name__ for x in (nodes.Weight, nodes.Chance, nodes.Probability) if expression.has(x)
    )
    return names | {f"?{kind}": kind for kind in kinds}


def assert_reads_as(latex, expression, lettering=equations.OURS):
    """A property of a wave prints as a name, which the equations beside it define."""
    named = {x: nodes.Notation(x.shown) for x in expression.atoms(nodes.OfTip, nodes.OfLatticeWave)}
    expression = expression.xreplace(named)
    read = Reader(latex, names_in(expression, lettering), lettering.ours).whole()
    assert value(read) == pytest.approx(value(expression), rel=1e-9, abs=1e-300), latex


def assert_display(latex, shown, lettering):
    sides = displayed(latex)
    assert len(sides) == len(shown), latex
    for (_, right), equation in zip(sides, shown, strict=True):
        assert_reads_as(right, equation.rhs, lettering)


def assert_all_read_back(theory, widths=WIDTHS):
    lettering = theory.problem.model.lettering
    for result in theory.values():
        assert not result.expr.has(sympy.nan, sympy.zoo), result.name
        shown = result.equations()
        names_in(sympy.Tuple(*(x.lhs for x in shown), *(x.rhs for x in shown)), lettering)
        for width in widths:
            assert_display(result.latex(width=width), shown, lettering)
        assert_reads_as(equations.expression_latex(result.expr, lettering), result.expr, lettering)
        for step in result.derivation.steps:
            if step.equation is not None:
                latex = equations.latex(step.equation, width=widths[0], lettering=lettering)
                assert_display(latex, [step.equation], lettering)


@pytest.mark.parametrize("topic", TOPICS)
def test_with_symbols(topic):
    assert_all_read_back(fwsym.derive(topic))


@pytest.mark.parametrize(
    "model",
    [
        fwsym.IslandModel(N=20, m=0.2, s=0.1),
        pytest.param(fwsym.IslandModel(N=1, m=1, s=-0.5), marks=pytest.mark.slow),
        pytest.param(fwsym.IslandModel(N=2, m=1, s=0), marks=pytest.mark.slow),
        pytest.param(fwsym.GeometricModel(lam=0.5, s=2), marks=pytest.mark.slow),
        pytest.param(fwsym.GeometricModel(lam=0.3), marks=pytest.mark.slow),
        fwsym.GeometricModel(lam=0, s=1),
        fwsym.KernelModel(fwsym.Kernel([3, 1]), s=1e-7),
        fwsym.SfkppModel(D=2, a=-0.25, b=0.5, dx=3),
    ],
    ids=str,
)
def test_with_values(model):
    assert_all_read_back(fwsym.derive(model), WIDTHS[:1])


@pytest.mark.slow
def test_with_a_rough_start():
    assert_all_read_back(fwsym.derive(fwsym.IslandModel(N=4), initial=[1, 3]), WIDTHS[:1])


def own(first, second, third, far=False):
    """A model whose parameters have these names."""
    size, rate, gain = (sympy.Symbol(x, positive=True) for x in (first, second, third))
    near = (n[i - 1] + n[i + 1] + (n[i - 2] + n[i + 2] if far else 0)) / (4 if far else 2)
    parent = ((1 - rate) * n[i] + rate * near) / size
    return fwsym.LatticeModel(
        up=gain * (size - n[i]) * parent, down=n[i] * (1 - parent), capacity=size
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "far"),
    [
        (("K", "z", "u"), False),
        pytest.param(("y", "g_1", "ell"), True, marks=pytest.mark.slow),
        *(
            pytest.param(x, False, marks=pytest.mark.slow)
            for x in [
                ("Z", "y_omega", "c"),
                ("e", "d", "pi"),
                ("B", "gamma", "N"),
                ("I", "m2", "m_2"),
                ("zeta", "z", "z_0"),
                ("n_i", "alpha", "α"),
                ("size", "rate", "2"),
            ]
        ),
    ],
    ids=str,
)
def test_our_names_step_aside_for_the_users(names, far):
    model = own(*names, far)
    assert_all_read_back(fwsym.derive(model), WIDTHS[:1])
    valued = fwsym.derive(model.subs(**dict(zip(names, (3, 0.25, 1.5), strict=True))))
    assert_all_read_back(valued, WIDTHS[1:])
    usual = fwsym.derive(own("N", "m", "w", far).subs(N=3, m=0.25, w=1.5))
    for name in ("width", "Z_long_time", "mean_field_equation"):  # a value goes to its own symbol
        assert [x.rhs for x in valued[name].equations()] == [x.rhs for x in usual[name].equations()]


def test_the_root_is_renamed_in_words_and_on_a_terminal_too():
    result = fwsym.derive(own("N", "z", "c"))["Z_laplace"]
    assert r"\text{where}\quad \zeta &=" in result.latex()
    assert r"mode $\zeta^{-p}$" in result.steps[0].text
    assert "where ζ = " in repr(result)
    assert fwsym.derive(own("N", "z", "c"))["speed_weak"].latex().startswith(r"\tilde{c} = ")


@pytest.mark.slow
def test_the_audits_equations():
    for finding in fwsym.audit():
        sides = [x for x in (finding.printed, finding.derived) if isinstance(x, sympy.Expr)]
        if len(sides) == 2:
            rows = displayed(finding.latex(width=40))
            for (_, right), side in zip(rows, sides, strict=True):
                assert_reads_as(right, side)


def _combined(parts):
    return st.one_of(
        st.lists(parts, min_size=2, max_size=3).map(lambda x: sympy.Add(*x)),
        st.lists(parts, min_size=2, max_size=3).map(lambda x: sympy.Mul(*x)),
        st.builds(sympy.Pow, parts, st.sampled_from([-1, 2, -2, p, -p, sympy.S.Half])),
    )


ATOMS = [*map(sympy.S, (2, 3, -1, 10)), sympy.Rational(1, 2), sympy.Rational(7, 3), N, lam, s, n[i]]
ATOMS += [2**p, sympy.Symbol("cost"), sympy.exp(m), sympy.Float(2.5e-7)]


@given(
    st.lists(st.recursive(st.sampled_from(ATOMS), _combined, max_leaves=9), min_size=8, max_size=8)
)
def test_random_expressions(expressions):
    for expression in expressions:
        roots = [x.base for x in expression.atoms(sympy.Pow) if not x.exp.is_Integer]
        if not expression.has(sympy.zoo, sympy.nan) and all(value(x).real > 0 for x in roots):
            equation = sympy.Eq(nodes.Notation("X"), expression, evaluate=False)
            assert_display(equations.latex(equation, width=12), [equation], equations.OURS)


@pytest.mark.parametrize(
    "wrong", [r"-2 2^{-p}", r"-2 \cdot 2^{p}", r"2 \cdot 2^{-p}", r"\left(-4\right)^{-p}"]
)
def test_the_reader_sees_a_misprint(wrong):
    expression = sympy.Mul(-2, 2**-p, evaluate=False)
    assert_reads_as(r"-2 \cdot 2^{-p}", expression)
    with pytest.raises(AssertionError):
        assert_reads_as(wrong, expression)
