"""Read numbers as people write them, and give back the very float that was meant."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from app.ingest.lexicon.units import known_unit
from app.ingest.lexicon.words import tidy_text, without_guard

_MISSING_WORDS = (
    r"NaN -nan NA N/A n.a. n.a n/d n.d. k.A. #N/A #NA #NV null None nil <NA> NaT \N - -- --- – — ? . missing "
    "bad invalid error undefined #VALUE! #DIV/0! #REF! #NUM! #NAME? #NULL! #WERT! 1.#QNAN -1.#IND"
)
_MISSING = {"", "no data", "not available", "(null)", *_MISSING_WORDS.lower().split()}
MISSING_SPELLINGS = sorted({"", *_MISSING_WORDS.split(), *_MISSING, *map(str.upper, _MISSING)})
_WORDS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0} | {
    sign + word: math.inf for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")
}

AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 may be one and a bit, or over a thousand
_WITH_UNIT = re.compile(r"(.{0,40}\d)(?:\s+|(?=[°%]|k[wW]|m/s))(\D\S{0,7})")
PLAIN = {mark: rf"[+-]?([0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)([eE][+-]?[0-9]+)?" for mark in ".,"}
_GROUPED = {
    mark: rf"[+-]?[1-9][0-9]{{0,2}}([{other} '’][0-9]{{3}})+([{mark}][0-9]*)?" for mark, other in (".,", ",.")
}
_SPELLED = {mark: re.compile(f"{PLAIN[mark]}|{_GROUPED[mark]}") for mark in ".,"}
_DRESSED_NUMBER = re.compile(
    r"-?(\d{1,15}[.,]00?|\d([.,]\d+)?[eE]\+\d\d?|\d[.,]\d+[eE]\d\d?|\d{1,3}([, ]\d{3}|([., ]\d{3}){2,}))"
)


class Readings(NamedTuple):
    """What a text is worth with a decimal point and with a decimal comma; None where it cannot be so read."""

    point: float | None
    comma: float | None


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def looks_like_number(text: str) -> bool:
    return bool(_SPELLED["."].fullmatch(text[:400])) or readings(text) != (None, None)


@lru_cache(maxsize=4096)
def readings(text: str) -> Readings:
    text = without_unit(text)[0]
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    if text.lower() in _WORDS:
        return Readings(_WORDS[text.lower()], _WORDS[text.lower()])
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    return Readings(*(_value(text, mark) for mark in ".,"))


def without_unit(text: str) -> tuple[str, str]:
    found = _WITH_UNIT.fullmatch(text)
    unit = known_unit(found[2]) if found else ""
    return (found[1], unit) if found and unit else (text, "")


def _value(text: str, mark: str) -> float | None:
    if len(text) > 400 or not _SPELLED[mark].fullmatch(text):
        return None
    grouping = " '’" + ("," if mark == "." else ".")
    return float(text.translate({ord(mark): ".", **dict.fromkeys(map(ord, grouping))}))


def identifier(text: str) -> str:
    """A name or code, less what a spreadsheet adds to a whole number: `12.0`, `2,304,510`, `1.2E+01`."""
    text = " ".join(without_guard(tidy_text(text)).split())
    if _DRESSED_NUMBER.fullmatch(text):
        for number in readings(text):
            if number is not None and number.is_integer():
                return str(int(number))
    return text
