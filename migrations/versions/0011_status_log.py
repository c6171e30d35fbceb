"""Statements about tables, and what status events do. Logs without codes are grouped by template.

Only pure functions of the application are used, since its tables may be ahead of this schema.
"""

from collections import Counter, defaultdict
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import sqlalchemy as sa
from alembic import op
from sqlalchemy.orm import Session

from app.database.base import UtcDateTime

revision = "0011"
down_revision = "0010"


def _table(name: str, plain: str, **typed: Any) -> sa.TableClause:
    return sa.table(name, *map(sa.column, plain.split()), *(sa.column(*pair) for pair in typed.items()))


EVENTS = _table(
    "status_events",
    "id turbine_id code message category event_type timing outcome",
    starts_at=UtcDateTime,
    ends_at=UtcDateTime,
)
CODES = _table(
    "status_codes", "farm_id code message mode effect full_power_kw", corrected=sa.Boolean, hidden=sa.Boolean
)
TURBINES = _table(
    "turbines",
    "id farm_id rated_power_kw revision",
    slots=sa.JSON,
    changed_from=UtcDateTime,
    unaccounted_from=UtcDateTime,
)
SENSORS = _table("sensors", "farm_id slot name unit statistic role description")
IMPORTS = _table("imports", "id farm_id", undo=sa.JSON)
ONE_EVENT = EVENTS.update().where(EVENTS.c.id == sa.bindparam("event_id"))


def upgrade() -> None:
    op.add_column("farms", sa.Column("statements", sa.JSON(), nullable=False, server_default="[]"))
    op.add_column("status_events", sa.Column("outcome", sa.String(length=32), nullable=True))
    op.add_column("status_codes", sa.Column("effect", sa.String(length=32), nullable=True))
    op.add_column("status_codes", sa.Column("full_power_kw", sa.Double(), nullable=True))
    connection = op.get_bind()
    for farm_id in connection.scalars(sa.select(CODES.c.farm_id).distinct()).all():
        turbines = connection.execute(sa.select(TURBINES).where(TURBINES.c.farm_id == farm_id)).all()
        usage: Counter[tuple[str, str]] = Counter()
        peaks = []
        for turbine in turbines:
            usage += _group_by_template(connection, turbine)
            peaks.append(_judge_outcomes(connection, turbine))
        _propose_anew(connection, farm_id, usage, next(filter(None, peaks), None))


def _group_by_template(connection: sa.Connection, turbine: sa.Row[Any]) -> Counter[tuple[str, str]]:
    """Returns how many events went from each old code to each new one."""
    from app.ingest.lexicon.numbers import identifier
    from app.ingest.lexicon.templates import holds_measurement, message_template
    from app.ingest.lexicon.words import spelling_key

    usage: Counter[tuple[str, str]] = Counter()
    moments = defaultdict(list)
    for event in connection.execute(sa.select(EVENTS).where(EVENTS.c.turbine_id == turbine.id)):
        is_its_message = spelling_key(event.code) == spelling_key(identifier(event.message)[:200])
        is_grouped = is_its_message or (not event.message and holds_measurement(event.code))
        code = message_template(event.code) if is_grouped and event.timing != "sampled" else event.code
        usage[event.code, code] += 1
        moments[event.starts_at, code].append(event)
    # An event is known by its start and code, so those that now share both get a microsecond each.
    moved = {
        (event.starts_at, event.code): {
            "event_id": event.id,
            "code": code,
            "message": event.message or event.code,
            "starts_at": start + timedelta(microseconds=place),
        }
        for (start, code), alike in moments.items()
        for place, event in enumerate(
            sorted(alike, key=lambda event: spelling_key(event.message or event.code))
        )
        if code != event.code or place
    }
    if moved:
        connection.execute(ONE_EVENT, list(moved.values()))
        _follow_in_journals(connection, turbine, moved)
    return usage


def _follow_in_journals(
    connection: sa.Connection, turbine: sa.Row[Any], moved: dict[tuple[datetime, str], dict[str, Any]]
) -> None:
    """So that the imports which brought the events can still be reverted."""
    for record in connection.execute(sa.select(IMPORTS).where(IMPORTS.c.farm_id == turbine.farm_id)).all():
        for change in (changes := record.undo.get("events", [])):
            turbine_id, start, code, before = change
            if turbine_id == turbine.id and (new := moved.get((datetime.fromisoformat(start), code))):
                key = [new["starts_at"].isoformat(), new["code"]]
                change[1:] = [*key, before and [*key, *before[2:]]]
        if changes:
            connection.execute(IMPORTS.update().where(IMPORTS.c.id == record.id).values(undo=record.undo))


def _judge_outcomes(connection: sa.Connection, turbine: sa.Row[Any]) -> float | None:
    """Returns the turbine's peak power in kW."""
    from app.fleet.status_log.outcomes import STEPS_AFTER, judge_outcomes
    from app.fleet.status_log.production import METRES_PER_SECOND, as_load, peak_power_kw
    from app.fleet.store.signals import read_values
    from app.grid import step_of
    from app.ingest.lexicon.traits import primary_sensor
    from app.vocabulary import SensorRole, SensorTraits

    events = connection.execute(
        sa.select(EVENTS.c.id, EVENTS.c.starts_at).where(EVENTS.c.turbine_id == turbine.id)
    ).all()
    of_farm = connection.execute(sa.select(SENSORS).where(SENSORS.c.farm_id == turbine.farm_id))
    sensors = {each.name: each for each in of_farm if each.slot in turbine.slots}
    traits = {
        name: SensorTraits(each.unit, each.statistic, "", each.role, each.description)
        for name, each in sensors.items()
    }
    power, wind = (
        sensors.get(primary_sensor(traits, role)) for role in (SensorRole.POWER, SensorRole.WIND_SPEED)
    )
    if not events or power is None:
        return None
    steps = np.array([step_of(event.starts_at) for event in events])
    first, stop = int(steps.min()) - 1, int(steps.max()) + STEPS_AFTER + 1
    with Session(connection) as session:
        powers, winds = read_values(session, turbine.id, [power.slot, (wind or power).slot], first, stop).T
    winds = winds * (METRES_PER_SECOND.get(wind.unit, 1.0) if wind else np.nan)
    outcomes = judge_outcomes(steps - first, as_load(powers, power.unit, turbine.rated_power_kw), winds)
    pairs = zip(events, outcomes, strict=True)
    connection.execute(
        ONE_EVENT, [{"event_id": event.id, "outcome": each and each.value} for event, each in pairs]
    )
    return peak_power_kw(powers, power.unit)


def _propose_anew(
    connection: sa.Connection, farm_id: int, usage: Counter[tuple[str, str]], peak_kw: float | None
) -> None:
    """A correction goes to the template. Of several that differ, the one with the most events stays."""
    from app.fleet.status_log.proposals import Wording, propose

    of_farm = EVENTS.c.turbine_id.in_(sa.select(TURBINES.c.id).where(TURBINES.c.farm_id == farm_id))
    alike = EVENTS.c["code", "message", "category", "event_type", "outcome"]
    is_logged = EVENTS.c.timing == "logged"
    counts = (sa.func.count(), sa.func.count().filter(is_logged, EVENTS.c.ends_at.is_(None)))
    wordings = defaultdict(list)
    for code, *fields in connection.execute(sa.select(*alike, *counts).where(of_farm).group_by(*alike)):
        wordings[code].append(Wording(*fields))
    logged = sa.select(sa.func.count(EVENTS.c.ends_at), sa.func.count()).where(of_farm, is_logged)
    ended, count = connection.execute(logged).one()
    known = {
        each.code: each for each in connection.execute(sa.select(CODES).where(CODES.c.farm_id == farm_id))
    }
    members = defaultdict(list)
    for (old, new), _ in usage.most_common():
        members[new] += [known[old]] if old in known else []
    rows, remapped = [], []
    for code, own in wordings.items():
        message, mode, effect, full_power_kw = propose(
            code, own, ended_share=ended / max(count, 1), peak_kw=peak_kw
        )
        corrections = [each.mode for each in members[code] if each.corrected]
        mode = corrections[0] if corrections else mode and mode.value
        rows.append(
            {
                "farm_id": farm_id,
                "code": code,
                "message": message,
                "mode": mode,
                "effect": effect and effect.value,
                "full_power_kw": full_power_kw,
                "corrected": bool(corrections),
                "hidden": any(each.hidden for each in members[code]),
            }
        )
        remapped += [code] * any((each.code, each.mode) != (code, mode) for each in members[code])
    # A corrected code whose events were reverted waits for their return.
    used = {old for old, _ in usage} | set(wordings)
    rows += [each._asdict() for code, each in known.items() if code not in used]
    connection.execute(CODES.delete().where(CODES.c.farm_id == farm_id))
    connection.execute(CODES.insert(), rows)
    _make_scoring_due(connection, of_farm, set(remapped))


def _make_scoring_due(connection: sa.Connection, of_farm: sa.ColumnElement[bool], codes: set[str]) -> None:
    from app.grid import step_of, time_of

    keys = EVENTS.c["turbine_id", "code"]
    firsts = defaultdict(list)
    for turbine_id, code, first in connection.execute(
        sa.select(*keys, sa.func.min(EVENTS.c.starts_at)).where(of_farm).group_by(*keys)
    ):
        if code in codes:
            firsts[turbine_id].append(time_of(step_of(first)))
    for turbine in connection.execute(sa.select(TURBINES).where(TURBINES.c.id.in_(firsts))).all():
        since = min(firsts[turbine.id])
        marks = {
            name: min(since, getattr(turbine, name) or since) for name in ("changed_from", "unaccounted_from")
        }
        connection.execute(
            TURBINES.update()
            .where(TURBINES.c.id == turbine.id)
            .values(revision=turbine.revision + 1, **marks)
        )
