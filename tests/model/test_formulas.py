import numpy as np
import pytest
from examples import dense, logistic
from hypothesis import given, settings
from hypothesis import strategies as st

import fishmdp as fm
from fishmdp.model.formulas.formula import Formula

X, Y = np.array([-2, -0.5, 0, 1, 3.0]), np.array([1, 2, 0.25, 1, -4.0])


def run(text):
    return Formula("reward", text, ["x", "y"])({"x": X, "y": Y}) + 0 * X


def combine(parts):
    binary = st.sampled_from(
        [
            ("({} + {})", np.add),
            ("({} - {})", np.subtract),
            ("({} * {})", np.multiply),
            ("({} / {})", np.divide),
            ("min({}, {})", np.minimum),
            ("max({}, {}, -9)", lambda a, b: np.maximum(np.maximum(a, b), -9)),
            ("({} < {})", lambda a, b: 1.0 * (a < b)),
            ("({} > 0 and not {} > 1)", lambda a, b: 1.0 * ((a > 0) & ~(b > 1))),
            ("where({} >= 1, {}, 7)", lambda a, b: np.where(a >= 1, b, 7)),
            ("(abs({}) ** 2 - sqrt({}))", lambda a, b: np.abs(a) ** 2 - np.sqrt(b)),
        ]
    )
    return st.builds(
        lambda op, a, b: (op[0].format(a[0], b[0]), op[1](a[1], b[1])), binary, parts, parts
    )


leaves = st.sampled_from([("x", X), ("y", Y), *((str(n), n + 0 * X) for n in (0, 1, 2, -0.5))])


@settings(max_examples=300)
@given(st.data())
def test_text_computes_what_numpy_does(data):
    with np.errstate(all="ignore"):
        text, expected = data.draw(st.recursive(leaves, combine, max_leaves=8))
    finite = np.isfinite(expected)
    assert run(text)[finite] == pytest.approx(expected[finite])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 / 2", 0.5),
        ("-x**2", -(X**2)),
        ("2 ** -1", 0.5),
        ("0 < x <= 1", X == 1),
        ("(x > 0) | (y > 1)", (X > 0) | (Y > 1)),
        ("3 * (x > 0)", 3 * (X > 0)),
        ("exp(log(abs(y)))\n + 1", abs(Y) + 1),
        ("9 ** 9 ** 9 ** 9 > 1", 1),
        (2, 2),
    ],
)
def test_syntax(text, expected):
    assert run(text) == pytest.approx(expected + 0 * X)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x ^ 2", r"write \*\*"),
        ("ln(x)", "use log"),
        ("x > 0 & y > 0", "write and"),
        ("min(x)", "2 or more"),
        ("x +", "cannot be read"),
        ("x # note\n + y", "comments"),
        ("__import__('os').getcwd()", "not allowed"),
        ("open('file')", "unknown"),
        ("x.real", "not allowed"),
        ("[x for x in y]", "not allowed"),
        ("(lambda: 1)()", "not allowed"),
        ("'text'", "not allowed"),
        ("xx", "did you mean 'x'"),
        ("x + " * 5000 + "x", "characters"),
        ("-" * 150 + "x", "nested"),
        ("-" * 9000 + "x", "nested"),
        (None, "give text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_text_is_refused_with_its_field(text, words):
    with pytest.raises(fm.ModelError, match=f"^reward: .*{words}"):
        run(text)


def test_limits_are_adjustable(monkeypatch):
    monkeypatch.setattr(fm.limits, "formula_depth", 130)
    assert run("-" * 120 + "x") == pytest.approx(X)
    monkeypatch.setenv("FISHMDP_MAX_FORMULA_LENGTH", "3")
    with pytest.raises(fm.ModelError, match="FISHMDP_MAX_FORMULA_LENGTH"):
        run("x + y")


TOKENS = (
    "x y 0 1 2.5 1e999 1j True None + - * / ** // % ( ( ) ) , < == != & | ~ and or not if else "
    "min( max( exp( log( where( abs( . [ ] : = ' \0 é"
)
tokens = st.sampled_from(TOKENS.split())


@settings(max_examples=1500)
@given(st.lists(tokens, max_size=9).map(" ".join) | st.text(max_size=12))
def test_any_text_gives_numbers_or_our_error(text):
    try:
        assert run(text).dtype == float
    except fm.FishMDPError as problem:
        assert str(problem).startswith("reward: ")


def test_python_functions_give_what_text_gives():
    def grow(z, escapement, r, K, unused=3):
        return z * (escapement + r * escapement * (1 - escapement / K))

    by_function = fm.build(logistic(next={"stock": grow}, reward=lambda harvest: harvest))
    by_text = fm.build(logistic())
    assert dense(by_function) == pytest.approx(dense(by_text), abs=1e-12)
    assert np.array_equal(by_function.rewards, by_text.rewards)


@pytest.mark.parametrize(
    ("reward", "words"),
    [
        (lambda stock, quota: min(stock, quota), "np.minimum"),
        (lambda stock: stock[:2], "one real number per element"),
        (lambda stock: None, "one real number per element"),
        (lambda stock, quota: np.min([stock, quota]), "not np.min"),
        (lambda stock: stock * np.random.default_rng().random(), "randomness from shocks"),
        (lambda *inputs: 1, "do not name"),
        (lambda stok: 1, "did you mean 'stock'"),
    ],
)
def test_a_bad_function_is_explained(reward, words):
    with pytest.raises(fm.ModelError, match=f"^reward: .*{words}"):
        fm.build(logistic(reward=reward))


@pytest.mark.parametrize(
    "text", ["exp(-x) * y + min(x, 0.5) * (y > 0 and x < 1)", "x + 0 * y", "y"]
)
def test_parts_computed_on_their_own_grids_give_the_same_numbers(text):
    x, y = np.linspace(-2, 2, 300)[:, None], np.linspace(-1, 3, 200)
    formula = Formula("reward", text, ["x", "y"])
    whole = formula(dict(zip("xy", map(np.copy, np.broadcast_arrays(x, y)), strict=True)))
    assert (formula({"x": x, "y": y}) == whole).all()
