"""Proposing an operating mode from what a log says about a code."""

import re

from app.ingest.words import plain_words
from app.vocabulary import OperatingMode

# In each table the first match counts. None is a notice, which says nothing about operation.
Rules = tuple[tuple[OperatingMode | None, re.Pattern[str]], ...]


def _rules(*rules: tuple[OperatingMode | None, str]) -> Rules:
    return tuple((mode, re.compile(rf"\b(?:{pattern})")) for mode, pattern in rules)


_CURTAILED = (
    r"curtail|derat|partial performance|power (reduc|limit)|(reduced|limited) (power|output)|noise red"
)
_GRID = r"(grid|mains) (loss|outage|fail|fault|drop|down|disconn)|(loss of|no) (grid|mains)|out of electrical"
_MAINTENANCE = r"maintenance|service\b|repair|inspection|planned corrective|manual stop"
_WAITING = (
    r"ready|idl|stand ?by|waiting|(lack of|low|no|high) wind|calm\b|storm|wind (speed )?too|out of environmental"
    r"|untwist|unwind|cable twist|requested shutdown|paus|starting|start wind|start ?up|run ?up"
    r"|shadow|bat stop|icing|ice det"
)
_FAULT = r"fault|error|fail|forced outage|emergency|trip|down\b|downtime|breakdown"

CATEGORIES = _rules(
    (None, r"warn|info|notice|ok$|other$|none$|unknown$"),
    (OperatingMode.CURTAILED, _CURTAILED),
    (OperatingMode.GRID_OUTAGE, rf"{_GRID}|grid$|utility"),
    (
        OperatingMode.PRODUCING,
        r"normal|full performance|produc|running|run$|operating$|in (operation|service)",
    ),
    (OperatingMode.MAINTENANCE, rf"{_MAINTENANCE}|manual|scheduled"),
    (OperatingMode.READY, rf"{_WAITING}|test$|environment|weather"),
    (OperatingMode.FAULT, rf"{_FAULT}|sensor$"),
)
MESSAGES = _rules(
    (None, r"warning"),
    (OperatingMode.CURTAILED, _CURTAILED),
    (OperatingMode.GRID_OUTAGE, _GRID),
    (OperatingMode.FAULT, _FAULT),
    (OperatingMode.MAINTENANCE, _MAINTENANCE),
    (OperatingMode.READY, _WAITING),
    (
        OperatingMode.PRODUCING,
        r"(turbine )?in operation$|turbine operational|normal( operation)?$|producing|production$|running$|run$"
        r"|(system |turbine )?ok$",
    ),
    (OperatingMode.FAULT, r"stop|shut ?down|overspeed|over ?temp|too (high|low|hot)|defect"),
)
_KEEPS_RUNNING = re.compile(r"\b(warn|info|notice|communication)")
_STOPS = re.compile(r"\b(stop|fault|error|trip|shut ?down)")
_STOP_MODES = (OperatingMode.READY, OperatingMode.MAINTENANCE, OperatingMode.FAULT, OperatingMode.GRID_OUTAGE)
_NEGATION = re.compile(r"\b(no|not|non)\b")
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
    proposals = [*by_category[:1], *by_message[:1], *_matches(CATEGORIES, grade)[:1]]
    if _STOPS.search(grade):
        return next((mode for mode in proposals if mode in _STOP_MODES), OperatingMode.FAULT)
    if not by_category and _ENERCON_NORMAL.fullmatch(code):
        return OperatingMode.PRODUCING
    return proposals[0] if proposals else None


def _matches(rules: Rules, words: str) -> list[OperatingMode | None]:
    found = [mode for mode, pattern in rules if pattern.search(words)]
    return [mode for mode in found if mode is not OperatingMode.PRODUCING or not _NEGATION.search(words)]
