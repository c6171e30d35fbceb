"""What a code most likely means, from the log's own grading, from what the power did, and from its words."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from app.fleet.status_log.mode_words import grades_as_alarm, grades_as_trouble, is_graded, propose_mode
from app.fleet.tables import CodeEffect, EventOutcome
from app.ingest.lexicon.templates import find_set_point, message_template
from app.vocabulary import OperatingMode

FULL_LOAD = 0.97  # of rated power
MIN_HARMLESS_EVENTS = 3  # before words of a fault are overruled
MIN_UNENDED_EVENTS = 10  # before a code is taken never to end; a new alarm may just not have been reset yet
HARMLESS_SHARE = 0.25  # of a code's events that a stop or a limit follows


class Wording(NamedTuple):
    """The events of one code that are alike in all of this."""

    message: str
    category: str
    event_type: str
    outcome: EventOutcome | None
    events: int
    unended: int  # of those, how many the log could have given an end, and did not


class Proposal(NamedTuple):
    message: str
    mode: OperatingMode | None
    effect: CodeEffect | None = None
    full_power_kw: float | None = None


def propose(code: str, wordings: Sequence[Wording], *, ended_share: float, peak_kw: float | None) -> Proposal:
    """The commonest wording counts, so the order in which files came does not.

    `ended_share` is that of the whole log's events. Where few have an end, those few are its alarms.
    """
    counts: Counter[tuple[str, str, str]] = Counter()
    for each in wordings:
        counts[each.message, each.category, each.event_type] += each.events
    message, category, event_type = max(counts, key=lambda texts: (any(texts), counts[texts], texts))
    by_words = propose_mode(code, message, category, event_type)
    shown = code if message_template(message) == code else message
    if find_set_point(message) and by_words in (None, OperatingMode.CURTAILED, OperatingMode.PRODUCING):
        return _of_set_points(shown, wordings, peak_kw, says_curtailed=by_words is OperatingMode.CURTAILED)
    events = counts.total()
    unended = sum(each.unended for each in wordings)
    is_reset, is_note = (0 < ended_share < 0.5 and case for case in (unended < events, unended == events))
    effect = _effect(wordings, has_ends=ended_share > 0 and unended < events)
    if is_graded(category, event_type):
        is_kept = grades_as_trouble(category, event_type) and effect is CodeEffect.ROUTINE
        return Proposal(shown, by_words, None if is_kept else effect)
    if by_words is OperatingMode.PRODUCING:
        return Proposal(shown, by_words, CodeEffect.ROUTINE if effect or is_note else None)
    if by_words is OperatingMode.CURTAILED:  # a limit shows only in strong wind
        return Proposal(shown, by_words, CodeEffect.LIMITS if effect else None)
    if effect is CodeEffect.LIMITS and by_words in (None, OperatingMode.FAULT):
        return Proposal(shown, OperatingMode.CURTAILED, effect)
    if is_note and events >= MIN_UNENDED_EVENTS:
        # "Stop 1276 kW" and "Fan off" come with every stop, but only report it.
        is_state = effect is None and by_words is not OperatingMode.FAULT
        return Proposal(shown, by_words if is_state else None, CodeEffect.ROUTINE)
    if effect is CodeEffect.ROUTINE:
        return Proposal(shown, None, None if is_reset else effect)
    is_alarm = is_reset or grades_as_alarm(event_type) or (effect is not None and not is_note)
    return Proposal(
        shown, by_words or (OperatingMode.FAULT if is_alarm else None), effect and CodeEffect.STOPS
    )


def lifts_the_limit(message: str, full_power_kw: float | None) -> bool:
    """Whether it gives a set point that holds nothing back."""
    if (level := find_set_point(message)) is None:
        return False
    return level.value >= FULL_LOAD * (1 if level.is_share else full_power_kw or float("inf"))


def _effect(wordings: Sequence[Wording], *, has_ends: bool) -> CodeEffect | None:
    seen: Counter[EventOutcome | None] = Counter()
    for each in wordings:
        seen[each.outcome] += each.events
    stopped, limited, ran_on = (
        seen[EventOutcome.STOPPED],
        seen[EventOutcome.LIMITED],
        seen[EventOutcome.RAN_ON],
    )
    held = seen[EventOutcome.STOOD] * has_ends  # an alarm that keeps a stopped turbine from starting
    if stopped + limited + held > ran_on:
        return CodeEffect.LIMITS if limited > max(stopped + held, 1) else CodeEffect.STOPS
    if ran_on >= MIN_HARMLESS_EVENTS and stopped + limited <= HARMLESS_SHARE * (stopped + limited + ran_on):
        return CodeEffect.ROUTINE
    return None


def _of_set_points(
    message: str, wordings: Sequence[Wording], peak_kw: float | None, *, says_curtailed: bool
) -> Proposal:
    """Full power is the most that was produced, or that the log often asks for."""
    levels: Counter[float] = Counter()
    for each in wordings:
        if (level := find_set_point(each.message)) and not level.is_share:
            levels[level.value] += each.events
    is_switched = len(levels) > 1 and "limit" in message.lower()  # its highest level lifts the limit
    says_curtailed &= not is_switched
    usual = [
        level for level, events in levels.items() if events >= 0.1 * levels.total() and not says_curtailed
    ]
    full = max([peak_kw or 0, *usual]) or None if levels else None
    lifting = sum(each.events for each in wordings if lifts_the_limit(each.message, full))
    events = sum(each.events for each in wordings)
    # A set point in kW stays a curtailment as a code, since each event is held against its turbine's rating.
    mode = OperatingMode.CURTAILED if lifting < events or levels else None
    return Proposal(message, mode, CodeEffect.ROUTINE if lifting > events / 2 else CodeEffect.LIMITS, full)
