"""The same few sensor names under several labels are several turbines. Files whose names differ by a date are one."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator

from app.ingest.lexicon.stamps import month_number
from app.ingest.lexicon.traits import infer_traits, named_statistic
from app.vocabulary import SensorRole

Groups = dict[str, dict[int, str]]  # the sensor in each column, by turbine

CLEAR_NAME = r"(?:WTG|WEA|WEC|WT|Turbine)[-_ ]?[A-Z]?\d+"
_LIKELY_NAME = r"[A-Z]{1,12}[-_ ]?\d{2,}"
_ANY_LABEL = r"[^\W_]*\d[^\W_]*|[A-Z]"
_ANY_NAME = rf"[^\W\d_]{{1,12}}[-_ ]\d+|{_ANY_LABEL}"
_SPAN = re.compile(r"\d+ ?(m|s|h|d|min|sec)", re.IGNORECASE)  # a height on a mast, or an averaging time
_RUNNING_NUMBER = re.compile(r"\s*\(\d+\)$")

_DAY, _MONTH, _YEAR = r"(?:0[1-9]|[12]\d|3[01])", r"(?:0[1-9]|1[0-2])", r"(?:199\d|20[0-4]\d)"
_CLOCK = r"(?:[T_ -]?(?:[01]\d|2[0-3])(?:[-_.:h]?[0-5]\d){1,2}Z?)?"
_FULL_DATE = re.compile(
    rf"(?<!\d)(?:{_YEAR}([-_.]?){_MONTH}\1{_DAY}|(?:{_DAY}([-_.]){_MONTH}|{_MONTH}[-_.]{_DAY})[-_.]{_YEAR})"
    rf"{_CLOCK}(?!\d)"
)
_PERIOD = re.compile(
    rf"(?<![^\W_])(?:(?P<before>[^\W\d_]{{3,9}})[-_. ]?)?(?P<year>{_YEAR})"
    rf"(?:[-_. ]?(?:{_MONTH}|Q[1-4]|K?W[0-5]\d|(?P<after>[^\W\d_]{{3,9}})))?(?![^\W_])",
    re.IGNORECASE,
)


def turbines_in_names(
    names: dict[int, str],
    *,
    known: Collection[str] = (),
    has_curve: Callable[[list[int]], bool] = lambda _: False,
) -> Groups:
    """Part names such as `WTG01_Ambient WindSpeed Avg. (1)` by turbine, or give nothing if they hold none.

    `known` has the farm's turbines in lower case. `has_curve` tells whether some columns hold power and wind.
    """
    for label in (CLEAR_NAME, _LIKELY_NAME, _ANY_NAME):
        for groups in _groupings(names, label):
            if label is CLEAR_NAME:
                return groups
            if sum(map(len, groups.values())) < 0.8 * len(names) or any(map(_is_part, groups)):
                continue
            uses = Counter(sensor for sensors in groups.values() for sensor in sensors.values())
            shared = {sensor for sensor, count in uses.items() if count > max(1, len(groups) / 2)}
            if not shared or (label is _ANY_NAME and shared & set(names.values())):
                continue
            # Phases and inverters have a power each too, but only a turbine has its own wind.
            roles = {infer_traits(sensor).role for sensor in shared} & {
                SensorRole.POWER,
                SensorRole.WIND_SPEED,
            }
            if (
                len(roles) >= (1 if label is _LIKELY_NAME else 2)
                or all(name.casefold() in known for name in groups)
                or any(has_curve(list(own)) for own in list(groups.values())[:3] if len(shared) > 1)
            ):
                return groups
    return {}


def _groupings(names: dict[int, str], label: str) -> Iterator[Groups]:
    """By a label before the sensor's name, and then by one after it, wherever most names have one."""
    for pattern in (
        rf"(?P<site>.+?[-_./\\:])??(?P<turbine>{label})[-_ .:/|\\]+(?P<sensor>.+)",
        rf"(?P<sensor>.+?)[-_ .:/|(\[]+(?P<site>)(?P<turbine>{_ANY_LABEL if label is _ANY_NAME else label})[)\]]?",
    ):
        compiled = re.compile(pattern, re.IGNORECASE)
        found = {column: match for column, name in names.items() if (match := compiled.fullmatch(name))}
        if len(found) <= len(names) / 2:
            continue
        several_sites = len({match["site"] for match in found.values()}) > 1
        groups: Groups = {}
        for column, match in found.items():
            sensors = groups.setdefault(
                ((match["site"] or "") if several_sites else "") + match["turbine"], {}
            )
            bare = _RUNNING_NUMBER.sub("", match["sensor"])
            sensors[column] = match["sensor"] if bare in sensors.values() else bare
        yield groups


def _is_part(label: str) -> bool:
    is_sensor = label.lower().startswith("sensor") or bool(_SPAN.fullmatch(label))
    return is_sensor or bool(infer_traits(label).component or named_statistic(label))


def _is_month(word: str) -> bool:
    return bool(
        month_number(word) and re.fullmatch(r"...(r?uary?|ch|il|[eyitz]|ust|t?ember|ober)?", word.lower())
    )


def without_date(name: str, years: Collection[int]) -> str:
    """Return a file's name less its dates: `41207-20230514` gives `41207`. Empty if nothing else is left.

    A year or a month counts as a date only if it is among the `years` of the file's rows. Else it may be a number.
    """

    def period(found: re.Match[str]) -> str:
        if int(found["year"]) not in years:
            return found[0]
        return "\0".join(
            word if word and not _is_month(word) else "" for word in found.group("before", "after")
        )

    marked = _PERIOD.sub(period, _FULL_DATE.sub("\0", name))
    is_number = name.isdecimal() and years and int(name[:4]) not in years  # a serial number, such as 20120515
    if "\0" not in marked or is_number:
        return name
    marked = re.sub(r"\0[-_ ]*(to|bis)[-_ ]*\0", "\0", marked)
    return "_".join(filter(None, (part.strip("-_. ()") for part in marked.split("\0"))))
