"""Proposing an operating mode from what a log says about a code."""

import re

from app.ingest.lexicon.languages import mode_words
from app.ingest.lexicon.words import plain_words
from app.ingest.results import DOWNTIME
from app.vocabulary import OperatingMode

# In each table the first match counts. None is a notice, which says nothing about operation.
Rules = tuple[tuple[OperatingMode | None, re.Pattern[str]], ...]


def _rules(*rules: tuple[OperatingMode | None, str, str]) -> Rules:
    """Each is a mode, its English words, and the entry of `languages.toml` with those of other languages."""
    return tuple(
        (mode, re.compile(rf"\b(?:{english})|{mode_words(entry)}")) for mode, english, entry in rules
    )


_CURTAILED = (
    r"curtail|derat|partial performance|power (reduc|limit)|(reduced|limited) (power|output)|noise red"
)
_GRID = (
    r"(grid|mains) (loss|outage|fail|fault|drop|down|disconn|(under|over) ?volt)"
    r"|(loss of|no) (grid|mains)|out of electrical"
)
_MAINTENANCE = r"maintenance|service\b|repair|inspection|planned corrective|manual stop|force majeure"
_WAITING = (
    r"ready|idl|stand ?by|waiting|(lack of|low|no|high) wind|calm\b|storm|wind (speed )?too|out of environmental"
    r"|untwist|unwind|cable twist|outyaw|requested shutdown|paus|starting|start wind|start ?up|run ?up"
    r"|shadow|bat stop|icing|ice det"
)
_FAULT = (
    r"fault|error|fail|emergency|trip|down\b|downtime|breakdown|outage|off ?line\b|standstill|unavailable"
)

CATEGORIES = _rules(
    (None, r"warn|info|notice|ok$|other$|none$|unknown$", "warning"),
    (OperatingMode.CURTAILED, _CURTAILED, "curtailed"),
    (OperatingMode.GRID_OUTAGE, rf"{_GRID}|grid$|utility", "grid_outage"),
    (
        OperatingMode.PRODUCING,
        r"normal|full performance|produc|running|run$|operating$|in (operation|service)",
        "producing",
    ),
    (OperatingMode.MAINTENANCE, rf"{_MAINTENANCE}|manual|scheduled|planned|suspended", "maintenance"),
    (OperatingMode.READY, rf"{_WAITING}|test$|environment|weather", "ready"),
    (OperatingMode.FAULT, rf"{_FAULT}|sensor$|unplanned|unscheduled", "fault"),
)
MESSAGES = _rules(
    (None, r"warning", "warning"),
    (OperatingMode.CURTAILED, _CURTAILED, "curtailed"),
    (OperatingMode.GRID_OUTAGE, _GRID, "grid_outage"),
    (OperatingMode.MAINTENANCE, r"(planned|scheduled) (outage|stop|downtime)", "planned_stop"),
    (OperatingMode.FAULT, _FAULT, "fault"),
    (OperatingMode.MAINTENANCE, rf"{_MAINTENANCE}|on keyboard|oil change|replace", "maintenance"),
    (OperatingMode.READY, _WAITING, "ready"),
    (
        OperatingMode.PRODUCING,
        r"(turbine )?in operation$|turbine operational|normal( operation)?$|producing|production$|running$|run$"
        r"|^(system |turbine )?ok$",
        "producing",
    ),
    (OperatingMode.FAULT, r"stop|shut ?down|overspeed|over ?temp|too (high|low|hot)|defect", "stop"),
)
_WARNS = re.compile(rf"\bwarn|{mode_words('warning')}")
_KEEPS_RUNNING = re.compile(rf"\b(info|notice|communication)|{_WARNS.pattern}")
_STOPS = re.compile(rf"\b(stop|fault|error|trip|shut ?down)|{mode_words('stop')}|{mode_words('fault')}")
_STOP_MODES = (OperatingMode.READY, OperatingMode.MAINTENANCE, OperatingMode.FAULT, OperatingMode.GRID_OUTAGE)
_NEGATION = re.compile(r"\b(no|not|non|nicht|kein|pas|nao|ikke)\b|[不未]")
_ENERCON_NORMAL = re.compile(r"0\s*:\s*0")


def propose_mode(code: str, message: str, category: str, event_type: str) -> OperatingMode | None:
    """The log's grading counts first, then its category, then the words of the message or the code."""
    words, grade = plain_words(message or code), plain_words(event_type)
    by_category = _matches(CATEGORIES, plain_words(category))
    by_message = _matches(MESSAGES, words)
    if _KEEPS_RUNNING.search(grade):
        # A warning can carry the category of the outage that it might cause, so both must agree.
        said = by_message[0] if by_message else None
        agreed = said is OperatingMode.READY and said in by_category
        return said if agreed or said in (OperatingMode.CURTAILED, OperatingMode.PRODUCING) else None
    if event_type == DOWNTIME:  # its cause is of any kind, but it is no notice
        causes = (
            mode
            for mode in [*by_message[:1], *by_category[:1]]
            if mode and mode is not OperatingMode.PRODUCING
        )
        return next(causes, OperatingMode.FAULT)
    proposals = [*by_category[:1], *by_message[:1], *_matches(CATEGORIES, grade)[:1]]
    if _STOPS.search(grade):
        return next((mode for mode in proposals if mode in _STOP_MODES), OperatingMode.FAULT)
    if not any(proposals) and _STOPS.search(plain_words(category)):
        return OperatingMode.FAULT
    if not by_category and _ENERCON_NORMAL.fullmatch(code):
        return OperatingMode.PRODUCING
    return proposals[0] if proposals else None


def is_graded(category: str, event_type: str) -> bool:
    """Whether the log itself says what kind of event it is."""
    texts = (plain_words(category), plain_words(event_type))
    return any(
        _matches(CATEGORIES, text) or _STOPS.search(text) or _KEEPS_RUNNING.search(text) for text in texts
    )


def grades_as_alarm(event_type: str) -> bool:
    return bool(re.search(r"\balarm", plain_words(event_type)))


def grades_as_trouble(category: str, event_type: str) -> bool:
    words = plain_words(f"{category} {event_type}")
    return bool(_WARNS.search(words) or _STOPS.search(words)) or event_type == DOWNTIME


def _matches(rules: Rules, words: str) -> list[OperatingMode | None]:
    found = [mode for mode, pattern in rules if pattern.search(words)]
    return [mode for mode in found if mode is not OperatingMode.PRODUCING or not _NEGATION.search(words)]
