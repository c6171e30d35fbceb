"""Tell the fixed words of a log's message from the readings in it.

The template of a message depends on that message alone, so it is the same however a log is cut into files.
Methods that learn templates from a whole log, such as Drain, cannot promise that.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from app.ingest.lexicon.languages import mode_words
from app.ingest.lexicon.numbers import readings
from app.ingest.lexicon.words import plain_words
from app.ingest.limits import MAX_NAME_LENGTH

READING = "#"

_UNIT = (
    r"°|º|%|℃|(?:[kKM]?(?:Wh?|VA[rR]?|var|V|Nm|Hz|Pa)|kw|m?A|(?i:rpm|m?bar|deg|sec|min|hours?|m/s|mm|ms)|[sh])"
    r"(?![A-Za-z])"
)
_TOKEN = re.compile(
    r"(?P<when>\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|\d\d?:\d\d(?::\d\d)?(?!\d))|(?P<hex>0[xX][0-9A-Fa-f]+)|"
    rf"(?P<number>(?:(?<![\d_])[-+])?\d+(?P<fraction>(?:[.,]\d{{3}}(?=[.,]\d))*[.,]\d+)?"
    rf"(?:[eE][-+]\d+)?)(?P<unit>\s*(?:{_UNIT}))?"
)
# "Error 701" and "[701] Oil pressure low" are named by their number.
_NAMES_ITSELF = re.compile(
    r"\W*$|\W*(?:(?:error|err|alarm|fault|warning|event|status|state|stop|fehler|code|no|nr|id)\W*){1,2}$"
    r"|.*\b(?:code|no|nr)\.? ?$",
    re.IGNORECASE,
)
_SETS = re.compile(
    r"\b(?:set ?point|setp|ref|reference|limit|demand|target|cap\b|capped|curtail|derat|reduc"
    r"|max(?:imum)? (?:active )?power)"
    rf"|{mode_words('set_point')}|{mode_words('curtailed')}"
)
_OF_POWER = re.compile(
    rf"\b(?:power|pwr|output|production|curtail|derat)|{mode_words('power')}|{mode_words('curtailed')}"
)
_NO_SET_POINT = re.compile(
    r"\b(?:reactive|factor|exceed|above|below|fault|error|by\b|end|released|lifted|cancel|removed|off\b)|blind"
)
_LEVEL = re.compile(r"(?<![\d.,-])(\d+(?:[.,]\d+)*)\s*(%|[kM]?W(?![a-z])|kw\b|KW\b)")
_KILOWATTS = {"w": 0.001, "kw": 1.0, "mw": 1000.0}


class SetPoint(NamedTuple):
    """The most that a turbine may deliver."""

    value: float
    is_share: bool  # of rated power; otherwise the value is in kW


@lru_cache(maxsize=65536)
def message_template(message: str) -> str:
    """`Cooler fan 2, oil: 51°C` gives `Cooler fan 2, oil: #°C`. Numbers that name a part are kept."""
    text = " ".join(message[: 5 * MAX_NAME_LENGTH].split())
    if not any(map(str.isalpha, text)):
        return text[:MAX_NAME_LENGTH]
    template, position = "", 0
    for token in _TOKEN.finditer(text):
        template += text[position : token.start()]
        position = token.end()
        if _is_reading(token, template, text[position : position + 1]):
            # Controllers pad their readings to a width, so the space before one comes and goes.
            gap = "" if not template or template[-1] in "([" else " "
            template = f"{template.rstrip()}{gap}{READING}{token['unit'] or ''}"
        else:
            template += token[0]
    return (template + text[position:])[:MAX_NAME_LENGTH]


def holds_measurement(text: str) -> bool:
    """Whether it has a number with a unit, which no code does."""
    return " " in text and any(token["unit"] for token in _TOKEN.finditer(text))


@lru_cache(maxsize=65536)
def find_set_point(message: str) -> SetPoint | None:
    """The level in a message such as `External power ref.: 1200kW` or `Active power set point 60%`."""
    if not (levels := _LEVEL.findall(message[: 5 * MAX_NAME_LENGTH])):
        return None
    words, (number, unit) = plain_words(message), levels[-1]  # the last, as in "from 100 % to 60 %"
    if (
        not _SETS.search(words)
        or _NO_SET_POINT.search(words)
        or (unit == "%" and not _OF_POWER.search(words))
    ):
        return None
    values = [value for value in readings(number) if value is not None]
    if not values:
        return None
    # 1.500 kW has a thousands mark, and 1.500 MW has not.
    value = min(values) if unit in ("%", "MW") else max(values)
    return SetPoint(value / 100, True) if unit == "%" else SetPoint(value * _KILOWATTS[unit.lower()], False)


def _is_reading(token: re.Match[str], before: str, after: str) -> bool:
    if token["when"]:
        return bool(before)
    number = token["number"] or token["hex"]
    is_attached = before[-1:].isascii() and before[-1:].isalpha()
    if token["unit"]:
        return bool(token["fraction"]) or not is_attached or token["unit"] != "A"  # S513A is a contactor
    if _NAMES_ITSELF.match(before):
        return False
    if token["fraction"] or token["hex"]:
        return True
    if is_attached:  # L1 and S548 are parts, but a reading may fill the space after a long label
        return len(number) > 2 and len(before) >= 8 and before[-8:].isalpha()
    if after.isascii() and after.isalpha():
        return False
    follows_a_label = before.rstrip().endswith((":", "=", f"{READING}/", f"{READING},"))
    return follows_a_label or len(number) > 1
