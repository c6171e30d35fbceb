"""Applying the rules to new and changed rows.

It resumes at the midnight before a change. It stops at the first midnight after the change at which no alert is
open and all is as it was before. So a live row costs a day of rows, and a correction costs the days that it touches.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import delete, insert, select
from sqlalchemy.orm import Session

from app.alerts.drafts import Span
from app.alerts.reconcile import store_pairs
from app.alerts.rules.definitions import list_rules, rows_needed
from app.alerts.rules.drafts import draft_alert, pair_drafts
from app.alerts.rules.tables import Rule, RuleCheckpoint, RuleMark
from app.alerts.tables import Alert
from app.analysis.breaches import METHOD, Breach, follow
from app.analysis.formulas import parse
from app.database.connection import Database
from app.fingerprints import fingerprint
from app.fleet.farms import sensor_rows
from app.fleet.store.signals import read_values, stored_steps
from app.fleet.tables import Farm, Turbine
from app.grid import step_at, time_of
from app.times import YEARS, parse_time
from app.vocabulary import STEPS_PER_DAY, SensorTraits

_Sensors = Mapping[str, tuple[int, SensorTraits]]

_MOST_DAYS_AT_ONCE = 64
_LONG_AGO = parse_time(f"{YEARS.start}-01-01")
_ALL_TIME = Span(_LONG_AGO, _LONG_AGO, afresh=False)  # a rule has no model, so no alert is inherited
_CHANGED = (
    select(Rule.farm_id)
    .where(
        select(Turbine.id).filter_by(farm_id=Rule.farm_id).where(Turbine.unchecked_from.is_not(None)).exists()
    )
    .distinct()
)


def farms_with_changes(session: Session) -> set[int]:
    """Return the farms that have rules, and rows to which those have not been applied."""
    return set(session.connection().scalars(_CHANGED))


def due_turbines(session: Session, farm_id: int) -> list[int]:
    """Return the turbines with changed rows, or with a rule that is new or has changed."""
    if not (rules := list_rules(session, farm_id)):
        return []
    sensors = sensor_rows(session, farm_id)
    marks = select(RuleMark.turbine_id, RuleMark.rule_id, RuleMark.fingerprint).join(Rule)
    applied = set(map(tuple, session.execute(marks.where(Rule.farm_id == farm_id))))
    current = {rule: _fingerprint(rule, sensors) for rule in rules}
    turbines = select(Turbine.id, Turbine.unchecked_from).filter_by(farm_id=farm_id).order_by(Turbine.id)
    return [
        key
        for key, unchecked_from in session.execute(turbines)
        if unchecked_from is not None
        or any(
            (key, rule.id, current[rule]) not in applied for rule in rules if rule.turbine_id in (None, key)
        )
    ]


def apply_rules(database: Database, turbine_id: int) -> int:
    """Do what is due for a turbine, and return the number of new alerts.

    Rows are judged under the turbine's lock, since that takes less time than writing their alerts.
    Each rule that must go through the whole history has a transaction of its own.
    """
    raised, is_done = 0, False
    while not is_done:
        with database.writing() as session:
            if (turbine := session.get(Turbine, turbine_id, with_for_update={"key_share": True})) is None:
                break
            sensors, stale = sensor_rows(session, turbine.farm_id), []
            marks = {
                each.rule_id: each
                for each in session.scalars(select(RuleMark).filter_by(turbine_id=turbine_id))
            }
            for rule in _rules_of(session, turbine):
                if (mark := marks.get(rule.id)) is None or mark.fingerprint != _fingerprint(rule, sensors):
                    stale.append(rule)
                elif turbine.unchecked_from is not None:
                    raised += _apply(session, turbine, rule, sensors, mark)
            turbine.unchecked_from = turbine.unchecked_until = None
            for rule in stale[:1]:
                raised += _apply(session, turbine, rule, sensors, None)
            for rule in stale[1:]:  # it has missed this change, so it stays due even if it is changed back
                if rule.id in marks:
                    marks[rule.id].fingerprint = ""
            is_done = len(stale) <= 1
    return raised


def _rules_of(session: Session, turbine: Turbine) -> list[Rule]:
    return [rule for rule in list_rules(session, turbine.farm_id) if rule.turbine_id in (None, turbine.id)]


def slots_of(names: Collection[str], sensors: _Sensors) -> list[int | None]:
    """A sensor that the farm no longer has is one without values."""
    return [sensors[name][0] if name in sensors else None for name in names]


def _fingerprint(rule: Rule, sensors: _Sensors) -> str:
    used = [sensors.get(name) for name in parse(rule.condition).sensors]
    return fingerprint(METHOD, rule.name, rule.condition, rule.minutes, rule.severity, used)


def _apply(session: Session, turbine: Turbine, rule: Rule, sensors: _Sensors, mark: RuleMark | None) -> int:
    """Go through the turbine's changed rows. Without a `mark`, go through all."""
    steps, own = stored_steps(turbine, None, None), {"turbine_id": turbine.id, "rule_id": rule.id}
    resume, changed_until, is_whole = steps.start, steps.stop, True
    if mark is not None and turbine.unchecked_from is not None and turbine.unchecked_until is not None:
        since = min(step_at(turbine.unchecked_from), step_at(mark.checked_until), steps.stop)
        resume, is_whole = max(since, steps.start), since < steps.start or not steps
        if step_at(mark.checked_until) == steps.stop and not is_whole:
            changed_until = step_at(turbine.unchecked_until)
    resume -= resume % STEPS_PER_DAY

    def stored_at(step: int) -> dict[str, Any] | None:
        return session.scalar(select(RuleCheckpoint.breach).filter_by(**own, step=step))

    before = None if is_whole else stored_at(resume)
    current = Breach(**before) if before else None
    reach = time_of(current.starts if current else resume)
    condition, breaches, checkpoints, rejoined = parse(rule.condition), [], [], None
    for first, readings in _days(session, turbine, condition.sensors, sensors, range(resume, steps.stop)):
        ended, current = follow(condition, rows_needed(rule), current, first, readings)
        breaches += ended
        if (midnight := first + STEPS_PER_DAY) > steps.stop:
            break
        state = asdict(current) if current else None
        is_quiet = changed_until <= midnight < steps.stop and (current is None or current.raised is None)
        if is_quiet and state == stored_at(midnight):
            rejoined = midnight
            break
        checkpoints += [own | {"step": midnight, "breach": state}] if state else []
    breaches += [current] if current and current.raised is not None else []

    outdated = delete(RuleCheckpoint).filter_by(**own)
    in_reach = select(Alert).filter_by(turbine_id=turbine.id, source=rule.source)
    if not is_whole:
        outdated = outdated.where(RuleCheckpoint.step > resume)
        in_reach = in_reach.where(Alert.ends_at.is_(None) | (Alert.ends_at > reach), Alert.starts_at >= reach)
    if rejoined is not None:
        outdated = outdated.where(RuleCheckpoint.step < rejoined)
        in_reach = in_reach.where(Alert.raised_at <= time_of(rejoined))
    session.execute(outdated)
    if checkpoints:
        session.execute(insert(RuleCheckpoint), checkpoints)
    raised = _store_alerts(session, turbine, rule, sensors, breaches, session.scalars(in_reach).all())
    # Only now, since notifications tell news from history by how far the rule had come.
    session.merge(RuleMark(**own, fingerprint=_fingerprint(rule, sensors), checked_until=time_of(steps.stop)))
    return raised


def _store_alerts(
    session: Session,
    turbine: Turbine,
    rule: Rule,
    sensors: _Sensors,
    breaches: list[Breach],
    alerts: Sequence[Alert],
) -> int:
    if not (breaches or alerts):
        return 0
    zone = session.get_one(Farm, turbine.farm_id).timezone
    traits = {name: each for name, (_, each) in sensors.items()}
    drafts = [draft_alert(rule, breach, traits, zone) for breach in breaches]
    pairs = pair_drafts(drafts, alerts)
    until = _standing_snooze(session, turbine, rule) if any(alert is None for _, alert in pairs) else None
    return store_pairs(session, turbine, pairs, alerts, _ALL_TIME, snoozed_until=until)


def _standing_snooze(session: Session, turbine: Turbine, rule: Rule) -> datetime | None:
    """Return that of the rule's latest alert here. A rule that fires at each high load could else not be put aside."""
    own = select(Alert).filter_by(turbine_id=turbine.id, source=rule.source, withdrawn=False)
    latest = session.scalar(own.order_by(Alert.starts_at.desc()).limit(1))
    return latest.snoozed_until if latest and latest.is_snoozed and latest.severity is rule.severity else None


def _days(
    session: Session, turbine: Turbine, names: list[str], sensors: _Sensors, steps: range
) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
    """Yield each day's first step and its readings. The longer it goes on, the more days it reads at once."""
    first, days = steps.start, 2
    while first < steps.stop:
        stop = min(first + days * STEPS_PER_DAY, steps.stop)
        values = read_values(session, turbine.id, slots_of(names, sensors), first, stop)
        for row in range(0, len(values), STEPS_PER_DAY):
            yield first + row, dict(zip(names, values[row : row + STEPS_PER_DAY].T, strict=True))
        first, days = stop, min(2 * days, _MOST_DAYS_AT_ONCE)
