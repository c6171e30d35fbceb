import random
import sys

import numpy as np
import pytest

from app.analysis.formulas import MAX_DEPTH, MAX_LENGTH, FormulaError, checked, parse, quoted, replacing
from app.errors import LimitExceededError

NAN = np.nan
READINGS = {
    "a": np.array([1.0, 4, 9, NAN]),
    "b": np.array([2.0, 0, 3, 5]),
    "Öl (°C)": np.array([10.0, 20, 30, 40]),
    'say "x"': np.zeros(4),
    "not": np.ones(4),
    "lambda": np.ones(4),
}
PIECES = (
    *(
        "a",
        "b",
        '"Öl (°C)"',
        "1",
        "0.5",
        "1e999",
        "007",
        "9**9**9",
        "+",
        "-",
        "*",
        "/",
        "**",
        ">",
        "<=",
        "==",
        "!=",
    ),
    *(
        "and",
        "or",
        "not",
        "(",
        ")",
        ",",
        "abs(",
        "max(",
        " ",
        " ",
        " ",
        "\n",
        "[",
        "]",
        "'",
        '"',
        "`",
        ".",
        "=",
    ),
    *(
        "__import__('os')",
        "open('x', 'w')",
        "lambda:",
        "if",
        "else",
        ":=",
        "{",
        "#",
        "\\",
        "\0",
        "\ud800",
        "²",
        "٣",
    ),
)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("a - b * 2", [-3, 4, 3, NAN]),
        ("  -a ** 2 + (b + 1) / 2", [0.5, -15.5, -79, NAN]),
        ("a / b", [0.5, NAN, 3, NAN]),
        ("a ** 0", [1, 1, 1, NAN]),
        ("MAX(a, b) - min(a, b, 1) + mean(a, b) + sqrt(abs(-a))", [3.5, 8, 17, NAN]),
        ('"Öl (°C)" + `Öl (°C)` + [Öl (°C)] + "say ""x""" + lambda', [31, 61, 91, 121]),
        ("1 < a <= 4", [0, 1, 0, NAN]),
        ("a > 3 and b > 1", [0, 0, 1, NAN]),
        ("a > 3 AND b < 1", [0, 1, 0, 0]),
        ("a > 3 or b > 4", [0, 1, 1, 1]),
        ("not (a > 3 or b == 3)", [1, 0, 0, NAN]),
        ("a != 4", [1, 0, 1, NAN]),
    ],
)
def test_a_formula_gives_known_values_and_nothing_where_a_missing_one_matters(formula, expected):
    np.testing.assert_array_equal(parse(formula).evaluate(READINGS, 4), expected)


@pytest.mark.parametrize(
    ("formula", "position", "words"),
    [
        ("", 1, "missing"),
        ("a > ", 4, "missing"),
        ("a > * 3", 5, "missing"),
        ('"Öl (°C)" > 1 and bb > 2', 19, "Did you mean b?"),
        ("Wind speed > 5", 6, "in quotes"),
        ("a > 6,5", 6, "decimal point"),
        ("a > 65 °C", 8, "without its unit"),
        ("a > 65kW", 5, "no unit"),
        ("a = 5", 3, "=="),
        ("a > 1 && b > 1", 7, "word and"),
        ("(a + 1 > 2", 1, "never closed"),
        ("a + 1) > 2", 6, "never opened"),
        ('a > "b', 5, "never closed"),
        ("a > 1 and b", 11, "compared"),
        ("(a > 1) + 1 > 0", 2, "number is needed"),
        ("a > eval(b)", 5, "functions are"),
        ("abs(a, b) > 1", 1, "one value"),
        ("a + b", 6, "compares"),
        ("a > 0 or 2 > 1", 10, "no sensor"),
    ],
)
def test_a_mistake_is_pointed_out_where_it_stands(formula, position, words):
    with pytest.raises(FormulaError) as refusal:
        checked(formula, READINGS, as_condition=True)
    assert (refusal.value.position, words in str(refusal.value)) == (position, True), str(refusal.value)


@pytest.mark.parametrize(
    "formula",
    [
        "a+" * 10**6,
        "(" * 400 + "a" + ")" * 400,
        "-" * 999 + "a",
        "a" + "+a" * 400,
        "not " * 240 + "a>1",
        "a**" * 330 + "a",
    ],
    ids=range(6),
)
def test_a_formula_that_is_too_long_or_too_deep_is_refused_by_its_limit(formula):
    with pytest.raises(LimitExceededError, match=f"{MAX_LENGTH:,} characters|{MAX_DEPTH} operations"):
        parse(formula)


def test_names_are_spelled_as_the_farm_has_them_and_any_name_can_be_written():
    assert checked("A  >\n[öl (°c)]", READINGS, as_condition=True) == 'a  > "Öl (°C)"'
    assert all(parse(quoted(name)).sensors == [name] for name in READINGS)
    assert replacing("max(max, a)", {"max": "b"}) == "max(b, a)"


def test_random_text_runs_nothing_and_is_refused_with_a_position_after_little_work():
    chance, accepted, calls = random.Random(32), 0, []

    def watch(frame, event, called):
        if event in ("call", "c_call"):
            calls.append(called.__name__ if event == "c_call" else frame.f_code.co_name)

    checked("a > 1", READINGS, as_condition=True)
    for _ in range(4000):
        pieces = PIECES[: chance.choice([17, 26, len(PIECES)])]
        text = chance.choice(["", " "]).join(
            chance.choices(pieces, k=chance.choice([1, 3, 3, 5, 7, 12, 300]))
        )
        if chance.random() < 0.1:
            text = "".join(chr(chance.randrange(0x250)) for _ in range(chance.randrange(30)))
        calls.clear()
        sys.setprofile(watch)
        try:
            term = parse(checked(text, READINGS, as_condition=chance.random() < 0.5))
        except FormulaError as refusal:
            assert 1 <= refusal.position <= len(text) + 1, text
            assert str(refusal).startswith(f"At character {refusal.position},") and str(refusal).isprintable()
        else:
            accepted += 1
            assert term.evaluate(READINGS, 4).shape == (4,)
        finally:
            sys.setprofile(None)
        assert not {"<module>", "eval", "exec", "open", "__import__", "system"}.intersection(calls), text
        assert len(calls) < 2000 + 100 * min(len(text), MAX_LENGTH), text
    assert accepted > 20
