"""Read the many spellings of a date and time. Times are microseconds since 1970."""

import re
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from app.ingest.lexicon.words import distinct, plain_words

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
NO_TIME = np.iinfo(np.int64).min  # NumPy's NaT

_MONTH_NAMES = (
    "jan|ene|gen feb|fev mar|mrz|maer|mrt apr|avr|abr may|mai|mag|mei jun|juin|giu jul|juil|lug "
    "aug|aou|ago sep|set oct|okt|out|ott nov dec|dez|dic"
)
_MONTHS = [re.compile(names) for names in _MONTH_NAMES.split()]
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2} | {
    "mesz": 2,
    "eet": 2,
    "eest": 3,
}
_DAY_AND_CLOCK = r"^(?P<day>.*?)(?:[Tt\s_,:-]+(?P<clock>\d{1,2}:\d\d(?:[^\d].*)?))?$"
_SPLIT = re.compile(_DAY_AND_CLOCK)
_CLOCK = re.compile(
    r"(\d{1,2})[:.h-]?(\d\d)(?:[:.-]?(\d\d)(?:[.,:](\d{1,9}))?)?\s*(?:([ap])\.?\s?m\.?)?\s*"
    r"([a-z]{1,4})?\s*(?:([+-])(\d{1,2})(?::?(\d\d))?)?"
)
_BARE_NUMBER = re.compile(r"[-+]?\d*[.,]?\d*([eE][-+\d]+)?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_DATE = re.compile(
    r"(\d{1,4}|[^\W\d]{3,10})(?:st|nd|rd|th)?[-/.\s年]+(\d{1,2}|[^\W\d]{3,10})(?:st|nd|rd|th)?[-/.,\s月]+"
    r"(\d{4}|\d{1,2})[.日]?(?:[t\s_]+(.+))?"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[t\s_-]?(\d{4}(?:\d\d)?(?:\D.*)?))?")
_SAMPLE = 1000
_EPOCH = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = (date(1899, 12, 30).toordinal() - _EPOCH) * DAY
_EARLIEST, _LATEST = ((date(year, 1, 1).toordinal() - _EPOCH) * DAY for year in (1900, 2200))


@dataclass(frozen=True)
class Stamps:
    """`times` is UTC where `has_zone`, the clock on the wall elsewhere, and NO_TIME where unreadable."""

    times: NDArray[np.int64]
    has_zone: NDArray[np.bool_]


def parse_stamps(cells: pa.Array) -> dict[bool, Stamps]:
    """Read them with the day first (True) and with the month first (False)."""
    if len(cells) > _SAMPLE and len(pc.run_end_encode(cells[:_SAMPLE]).values) < _SAMPLE / 2:
        runs = pc.run_end_encode(cells)  # a farm's export repeats each stamp for all of its turbines
        lengths = np.diff(runs.run_ends.to_numpy(), prepend=0)
        return {
            day_first: Stamps(stamps.times.repeat(lengths), stamps.has_zone.repeat(lengths))
            for day_first, stamps in parse_stamps(runs.values).items()
        }
    for zone in ("UTC", None):
        try:
            cells[:1].cast(pa.timestamp("us", zone))  # failing on one cell is far cheaper than on all
            times = cells.cast(pa.timestamp("us", zone)).cast(pa.int64()).to_numpy()
        except pa.ArrowInvalid:
            continue
        times = np.where((times >= _EARLIEST) & (times < _LATEST), times, NO_TIME)
        return dict.fromkeys((True, False), Stamps(times, np.full(len(times), zone is not None)))

    # A million stamps have few different days and few different clock times.
    parts = pc.extract_regex(cells, _DAY_AND_CLOCK)
    day_texts, day_of = distinct(parts.field("day").fill_null(""))
    clock_texts, clock_of = distinct(parts.field("clock").fill_null(""))
    clocks = np.array([_clock(text) or (NO_TIME, 0) for text in clock_texts], np.int64)[clock_of]

    def stamps(day_first: bool) -> Stamps:
        days = np.array([_day(text, day_first) or (NO_TIME, 0) for text in day_texts], np.int64)[day_of]
        is_readable = (days[:, 0] != NO_TIME) & (clocks[:, 0] != NO_TIME)
        return Stamps(
            np.where(is_readable, days[:, 0] + clocks[:, 0], NO_TIME), (days[:, 1] | clocks[:, 1]) > 0
        )

    return {day_first: stamps(day_first) for day_first in (True, False)}


def looks_like_stamp(text: str) -> bool:
    """Whether a cell is a date by its looks alone, which a bare number never is."""
    if not 6 <= len(text) <= 50 or _BARE_NUMBER.fullmatch(text):
        return False
    parts = _SPLIT.match(text.strip())
    if not parts or not _clock(parts["clock"] or ""):
        return False
    return bool(_day(parts["day"], True) or _day(parts["day"], False))


def is_numeric_stamp(text: str) -> bool:
    """A spreadsheet's day number, Unix time, or digits like 202403010010."""
    return bool(re.fullmatch(r"[\d.,]+([eE]\+?\d+)?", text)) and _day(text, True) is not None


def as_text(time: int) -> str:
    return str(np.datetime64(int(time), "us").astype("datetime64[s]")).replace("T", " ").removesuffix(":00")


@lru_cache(maxsize=86_400)
def _clock(text: str) -> tuple[int, bool] | None:
    """The time since midnight less any offset, and whether there was one."""
    if not text:
        return 0, False
    found = _CLOCK.fullmatch(text.lower())
    if not found:
        return None
    hour, minute, second = (int(part or 0) for part in found.group(1, 2, 3))
    fraction, half, zone, sign, offset_hours, offset_minutes = found.group(4, 5, 6, 7, 8, 9)
    if half:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if half == "p" else 0)
    time = hour * HOUR + minute * MINUTE + second * SECOND + int((fraction or "").ljust(6, "0")[:6])
    if minute > 59 or second > 60 or time > DAY or (zone and zone not in _ZONE_HOURS):
        return None
    if sign:
        offset = int(offset_hours) * HOUR + int(offset_minutes or 0) * MINUTE
        return (time - offset if sign == "+" else time + offset, True) if offset <= 14 * HOUR else None
    return time - _ZONE_HOURS.get(zone, 0) * HOUR, bool(zone)


@lru_cache(maxsize=4096)
def _day(text: str, day_first: bool) -> tuple[int, bool] | None:
    """Read a date, with the time of day where no colon marks it off."""
    text = _WEEKDAY.sub("", text.lower().lstrip("'"))
    if found := _COMPACT.fullmatch(text):
        midnight = _midnight(*found.group(1, 2, 3))
    elif found := _DATE.fullmatch(text):
        first, second, third = found.group(1, 2, 3)
        if first.isdecimal() and len(first) == 4:
            midnight = _midnight(first, second, third)
        elif first.isdecimal() and (day_first or not second.isdecimal()):
            midnight = _midnight(third, second, first)
        else:
            midnight = _midnight(third, first, second)
    else:
        return _counted_time(text)
    clock = _clock(found[4] or "")
    return None if midnight is None or clock is None else (midnight + clock[0], clock[1])


def month_number(name: str) -> int:
    """Return the month that a word begins like, from 1 to 12, or else 0."""
    return next((number for number, names in enumerate(_MONTHS, 1) if names.match(plain_words(name))), 0)


def _midnight(year: str, month: str, day: str) -> int | None:
    if not month.isdecimal():
        month = str(month_number(month))
    try:
        century = 0 if len(year) != 2 else 2000 if int(year) < 70 else 1900
        midnight = (date(century + int(year), int(month), int(day)).toordinal() - _EPOCH) * DAY
    except ValueError:
        return None
    return midnight if _EARLIEST <= midnight < _LATEST else None


def _counted_time(text: str) -> tuple[int, bool] | None:
    # Fewer digits in exponent notation mean that a spreadsheet has rounded the time away.
    if not re.fullmatch(r"\d+([.,]\d*)?|\d[.,]\d{7,}e\+?\d\d?", text):
        return None
    number = float(text.replace(",", "."))
    if 25_569 <= number < 73_051:  # 1970 to 2100
        seconds = number * 86_400
        # Five decimals, which spreadsheets often show, are good to half a second.
        return _SPREADSHEET_EPOCH + round(seconds) * SECOND, False
    for per_second in (1, 10**3, 10**6, 10**9):
        if 6e8 <= number / per_second < 4e9:  # 1989 to 2096
            return round(number / per_second * 1000) * 1000, True
    return None
