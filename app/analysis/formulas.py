"""Formulas on sensors, such as `Bear_A - Bear_B > 15 and "Active power" > 500`. They are parsed, and never run.

Python's parser gives the structure. It sees only a skeleton of the text, of the same length, in which each name is a
row of x's. Its tree is then turned into the `Term`s of this module, and whatever has no `Term` is refused.
"""

import ast
import difflib
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from app.errors import InvalidInputError, LimitExceededError

MAX_LENGTH = 1000
MAX_DEPTH = 50

_PLAIN_NAME = r"[^\W\d][\w.]*"
_TOKEN = re.compile(
    rf"""(?P<space>\s+) | (?P<name>{_PLAIN_NAME}) | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    | (?P<quoted>"(?:[^"]|"")*" | '(?:[^']|'')*' | `(?:[^`]|``)*` | “[^”]*” | \[[^\]]*\])
    | (?P<sign>\*\*|[<>=!]=|[-+*/<>(),])""",
    re.VERBOSE,
)
_WORDS = ("and", "or", "not")
_QUOTE_IT = 'Put a name with spaces or signs in quotes, as in "Wind speed".'
_ADVICE = {
    "=": "Write == to compare, or >= and <=.",
    "^": "Write ** for a power.",
    "&": "Write the word and.",
    "|": "Write the word or.",
    "!": "Write the word not, or != for unequal.",
    "°": "Write a number without its unit.",
    **dict.fromkeys("\"'`“[", "This quote is never closed."),
}
_ARITHMETIC: dict[str, Callable[..., np.ndarray]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": lambda base, exponent: np.where(np.isnan(base + exponent), np.nan, np.power(base, exponent)),
    "negative": np.negative,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
    "mean": lambda *values: reduce(np.add, values) / len(values),
}
_FUNCTIONS = {"abs": False, "sqrt": False, "min": True, "max": True, "mean": True}  # whether it takes several
_COMPARISONS = {
    ">": np.greater,
    ">=": np.greater_equal,
    "<": np.less,
    "<=": np.less_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_OPPOSITES = {">": "<=", ">=": "<", "<": ">=", "<=": ">", "==": "!=", "!=": "=="}
_MIRRORED = {">": "<", ">=": "<=", "<": ">", "<=": ">=", "==": "==", "!=": "!="}
_SIGNS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "**",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}


class FormulaError(InvalidInputError):
    """A mistake in a formula. `position` counts its characters from 1."""

    def __init__(self, text: str, index: int, problem: str) -> None:
        index = min(max(index, 0), len(text))
        before = "…" * (index > 20) + text[max(index - 20, 0) : index]
        after = text[index : index + 20] + "…" * (len(text) > index + 20)
        message = f"At character {index + 1}, “{before}▶{after}”: {problem}"
        super().__init__("".join(each if each.isprintable() else " " for each in message))
        self.position, self.problem = index + 1, problem


class _TooLargeError(FormulaError, LimitExceededError):
    pass


@dataclass(frozen=True)
class Term:
    """A sensor, a number, or an operation on further terms. A comparison has its sensors on the left."""

    operation: str  # "sensor", "number", "and", "or", a comparison's sign, or a key of `_ARITHMETIC`
    text: str  # as it was written; for a sensor, its name
    index: int  # where it begins in the formula
    operands: tuple["Term", ...] = ()

    @property
    def is_condition(self) -> bool:
        return self.operation in ("and", "or", *_COMPARISONS)

    @property
    def sensors(self) -> list[str]:
        return list(dict.fromkeys(each.text for each in self.walk() if each.operation == "sensor"))

    @property
    def comparisons(self) -> list["Term"]:
        return [each for each in self.walk() if each.operation in _COMPARISONS]

    def walk(self) -> Iterator["Term"]:
        yield self
        for operand in self.operands:
            yield from operand.walk()

    def evaluate(self, readings: Mapping[str, np.ndarray], rows: int) -> np.ndarray:
        """Return its value in each row: for a condition 1 or 0. It is NaN where that cannot be told."""
        with np.errstate(all="ignore"):
            values = self._values(readings, rows)
        return np.where(np.isfinite(values), values, np.nan)

    def unit(self, units: Mapping[str, str]) -> str:
        """Return the unit that its sensors share, if it only adds, averages or chooses them. Otherwise ""."""
        if self.operation == "sensor":
            return units.get(self.text, "")
        found = {each.unit(units) for each in self.operands if each.sensors}
        keeps_unit = self.operation in ("+", "-", "negative", "abs", "min", "max", "mean")
        return found.pop() if keeps_unit and len(found) == 1 else ""

    def _values(self, readings: Mapping[str, np.ndarray], rows: int) -> np.ndarray:
        if self.operation == "sensor":
            return readings[self.text]
        if self.operation == "number":
            return np.full(rows, float(self.text))
        values = [each.evaluate(readings, rows) for each in self.operands]
        if self.operation in _ARITHMETIC:
            return _ARITHMETIC[self.operation](*values)
        is_unknown = np.isnan(values).any(axis=0)
        if self.operation in _COMPARISONS:
            return np.where(is_unknown, np.nan, _COMPARISONS[self.operation](*values))
        # Kleene's logic: one false operand settles `and`, and one true operand `or`, whatever is missing.
        settling = float(self.operation == "or")
        is_settled = np.equal(values, settling).any(axis=0)
        return np.where(is_settled, settling, np.where(is_unknown, np.nan, 1 - settling))


@lru_cache(maxsize=1024)
def parse(text: str) -> Term:
    """Read a formula or a condition, or raise a `FormulaError`."""
    if len(text) > MAX_LENGTH:
        raise _TooLargeError(text, MAX_LENGTH, f"A formula has at most {MAX_LENGTH:,} characters.")
    tokens = list(_tokens(text))
    _check_order(text, tokens)
    skeleton = "".join(token.skeleton.rjust(token.end - token.after) for token in tokens)
    indent = tokens[0].start
    try:
        tree = ast.parse(skeleton[indent:], mode="eval").body
    except SyntaxError as error:
        raise FormulaError(text, indent + (error.offset or 1) - 1, "This cannot stand here.") from None
    except (RecursionError, MemoryError):  # which is how the parser says that its stack is full
        raise _too_deep(text, indent) from None
    term = _Reader(text, indent, {token.start: token.name for token in tokens}).read(tree, 1)
    if not term.sensors:
        raise FormulaError(text, indent, "A formula needs at least one sensor.")
    return term


def checked(text: str, sensors: Collection[str], *, as_condition: bool) -> str:
    """Return a user's formula on one line, with its sensors spelled as in `sensors`, or raise a `FormulaError`."""
    term, known = parse(text), {name.casefold(): name for name in sensors}
    for each in term.walk():
        if each.operation == "sensor" and each.text.casefold() not in known:
            alike = difflib.get_close_matches(each.text.casefold()[:100], known, 1)
            advice = f"Did you mean {quoted(known[alike[0]])}?" if alike else _QUOTE_IT
            raise FormulaError(text, each.index, f'There is no sensor "{each.text[:100]}". {advice}')
    if as_condition and not term.is_condition:
        raise FormulaError(text, len(text.rstrip()), "A condition compares something. Add, say, > 65.")
    if term.is_condition and not as_condition:
        raise FormulaError(text, term.index, "This is a condition, but a signal must be a number.")
    spellings = {name: known[name.casefold()] for name in term.sensors}
    respelled = replacing(text, {old: quoted(new) for old, new in spellings.items() if old != new})
    parse(tidy := re.sub(r"[\t\r\n]+", " ", respelled).strip())
    return tidy


def replacing(text: str, replacements: Mapping[str, str]) -> str:
    """Return the formula with some text in the place of each of these sensors."""
    places = {each.index for each in parse(text).walk() if each.operation == "sensor"}
    for token in reversed(list(_tokens(text))):
        if token.start in places and token.name in replacements:
            text = text[: token.start] + replacements[token.name] + text[token.end :]
    return text


def quoted(name: str) -> str:
    """Return a sensor's name as a formula writes it."""
    is_plain = re.fullmatch(_PLAIN_NAME, name) and name.lower() not in _WORDS
    return name if is_plain else '"' + name.replace('"', '""') + '"'


@dataclass(frozen=True)
class _Token:
    after: int  # where the token before it ends
    start: int
    end: int
    skeleton: str
    name: str = ""  # of a sensor or a function, or the digits of a number

    @property
    def is_value(self) -> bool:
        return self.skeleton[0] in "x1"


def _tokens(text: str) -> Iterator[_Token]:
    index = after = 0
    while index < len(text):
        if (match := _TOKEN.match(text, index)) is None:
            advice = _ADVICE.get(text[index], f"This sign has no meaning in a formula. {_QUOTE_IT}")
            raise FormulaError(text, index, advice)
        word, skeleton, name = match[0], match[0].lower(), ""
        if match.lastgroup == "number":
            if re.match(r"[\w.]", text[match.end() : match.end() + 1]):
                advice = "A number has no unit, and a name that begins with a digit goes in quotes."
                raise FormulaError(text, index, advice)
            skeleton, name = "1" * len(word), word
        elif match.lastgroup == "quoted":
            if re.match(r"\w", text[match.end() : match.end() + 1]) or text[index - 1 : index].isalnum():
                raise FormulaError(text, index, "Put the whole name in quotes, with a space around it.")
            skeleton, name = "x" * len(word), word[1:-1].replace(word[-1] * 2, word[-1]).strip()
        elif match.lastgroup == "name" and skeleton not in _WORDS:
            skeleton, name = "x" * len(word), word
        if match.lastgroup != "space":
            yield _Token(after, index, match.end(), skeleton, name)
            after = match.end()
        index = match.end()


def _check_order(text: str, tokens: list[_Token]) -> None:
    """Point out the common mistakes, for which Python's parser gives no exact place."""
    opened: list[tuple[int, bool]] = []  # each bracket, and whether it is a function's
    wants_value = True
    for before, token in pairwise([_Token(0, 0, 0, "("), *tokens]):
        sign = token.skeleton
        is_call = sign == "(" and before.skeleton[0] == "x"
        if wants_value and not (token.is_value or sign in ("(", "-", "+", "not")):
            raise FormulaError(text, token.start, "A sensor or a number is missing here.")
        if not wants_value and not is_call and (token.is_value or sign in ("(", "not")):
            raise FormulaError(text, token.start, f"A sign such as + or > is missing here. {_QUOTE_IT}")
        if sign == "(":
            opened.append((token.start, is_call))
            if len(opened) > MAX_DEPTH:
                raise _too_deep(text, token.start)
        elif sign == ")" and not opened:
            raise FormulaError(text, token.start, "This bracket was never opened.")
        elif sign == ")":
            opened.pop()
        elif sign == "," and not (opened and opened[-1][1]):
            raise FormulaError(text, token.start, "Write a number with a decimal point, as in 6.5.")
        wants_value = not (token.is_value or sign == ")")
    if wants_value:
        raise FormulaError(text, len(text.rstrip()), "A sensor or a number is missing here.")
    if opened:
        raise FormulaError(text, opened[-1][0], "This bracket is never closed.")


def _too_deep(text: str, index: int) -> FormulaError:
    return _TooLargeError(text, index, f"A formula goes at most {MAX_DEPTH} operations deep.")


@dataclass(frozen=True)
class _Reader:
    """Turns the skeleton's tree into terms."""

    text: str
    indent: int
    names: Mapping[int, str]  # by where each begins

    def read(self, node: Any, depth: int) -> Term:
        index = self.indent + node.col_offset
        if depth > MAX_DEPTH:
            raise _too_deep(self.text, index)

        def term(operation: str, *operands: Term) -> Term:
            return Term(operation, self.text[index : self.indent + node.end_col_offset], index, operands)

        match node:
            case ast.Name():
                return Term("sensor", self.names[index], index)
            case ast.Constant() if math.isfinite(float(self.names[index])):
                return term("number")
            case ast.Constant():
                raise FormulaError(self.text, index, "This number is too large.")
            case ast.BinOp(left, sign, right):
                return term(_SIGNS[type(sign)], self._number(left, depth), self._number(right, depth))
            case ast.UnaryOp(ast.Not(), operand):
                return _negated(self._condition(operand, depth))
            case ast.UnaryOp(sign, operand):
                value = self._number(operand, depth)
                return term("negative", value) if isinstance(sign, ast.USub) else value
            case ast.BoolOp(word, values):
                operands = (self._condition(each, depth) for each in values)
                return term("and" if isinstance(word, ast.And) else "or", *operands)
            case ast.Compare(first, signs, others):
                sides = pairwise([self._number(each, depth) for each in (first, *others)])
                parts = [
                    term(sign, left, right) if left.sensors else term(_MIRRORED[sign], right, left)
                    for sign, (left, right) in zip((_SIGNS[type(each)] for each in signs), sides, strict=True)
                ]
                if idle := [each for each in parts if not each.sensors]:
                    raise FormulaError(self.text, idle[0].operands[1].index, "This compares no sensor.")
                return parts[0] if len(parts) == 1 else term("and", *parts)
            case ast.Call(ast.Name(), arguments):
                name = self._function(index, len(arguments))
                return term(name, *(self._number(each, depth) for each in arguments))
        raise FormulaError(self.text, index, "This cannot stand here.")

    def _function(self, index: int, arguments: int) -> str:
        if (name := self.names.get(index, "").lower()) not in _FUNCTIONS:
            raise FormulaError(self.text, index, f"The functions are {', '.join(_FUNCTIONS)}. {_QUOTE_IT}")
        if _FUNCTIONS[name] != (arguments > 1):
            wanted = "two or more values, with commas between them" if _FUNCTIONS[name] else "one value"
            raise FormulaError(self.text, index, f"The function {name} takes {wanted}.")
        return name

    def _number(self, node: ast.expr, depth: int) -> Term:
        if (term := self.read(node, depth + 1)).is_condition:
            raise FormulaError(self.text, term.index, "This is a condition, but a number is needed here.")
        return term

    def _condition(self, node: ast.expr, depth: int) -> Term:
        if not (term := self.read(node, depth + 1)).is_condition:
            raise FormulaError(self.text, term.index, "This must be compared with something, as in > 65.")
        return term


def _negated(term: Term) -> Term:
    """By De Morgan's laws, so that each comparison says which side of its limit is the bad one."""
    if term.operation in _OPPOSITES:
        return Term(_OPPOSITES[term.operation], term.text, term.index, term.operands)
    operands = tuple(map(_negated, term.operands))
    return Term("or" if term.operation == "and" else "and", term.text, term.index, operands)
