"""Bringing a farm's ledger up to date. It computes without a lock, and stores one month at a time."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np
import zstandard
from sqlalchemy import delete, insert, select, update
from sqlalchemy.orm import Session

from app.analysis.production.categories import Observed
from app.analysis.production.ledger import LossType, ledger_rows, rows_without_data, spells_of, sums_of
from app.analysis.production.losses import Detected
from app.analysis.production.parameters import PARAMETERS
from app.analysis.production.reference import (
    Reference,
    TurbineRows,
    farm_losses,
    learn_reference,
    pack_reference,
    unpack_reference,
)
from app.analysis.production.slow_rows import spread_slow_rows
from app.database.connection import Database
from app.errors import NotFoundError
from app.fleet.farms import lock_farm_name, lock_turbines
from app.fleet.tables import Farm, Turbine
from app.grid import step_of
from app.ledger.account import read_rows
from app.ledger.alarms import name_stops, read_alarms, read_codes
from app.ledger.months import (
    FAULT,
    MARGIN,
    DetectedSpan,
    Ledger,
    Month,
    month_span,
    open_ledger,
    parts_within,
    with_margins,
)
from app.ledger.sensors import LedgerSensors, read_readings, read_readings_of
from app.ledger.tables import FarmMonth, StoredReference, TurbineMonth
from app.vocabulary import STEP, STEPS_PER_DAY

_LOOKBACK_DAYS = (45, 730)  # in which the start of a long stop is looked for: the second only if need be
_BEARS_ON = timedelta(days=_LOOKBACK_DAYS[-1]) + MARGIN  # no month reads further back, nor does its reference
_NEVER = datetime.max.replace(tzinfo=UTC)


def update_account(
    database: Database,
    farm_id: int,
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    report: Callable[[float, str], None] = lambda _share, _message: None,
) -> int:
    """Account for the months of a period that are out of date, the latest first. Return how many there were."""
    with database.reading() as session:
        ledger = open_ledger(session, existing_farm(session, farm_id))
    return account_for(database, ledger, start, end, report)


def account_for(
    database: Database,
    ledger: Ledger,
    start: datetime | None,
    end: datetime | None,
    report: Callable[[float, str], None],
) -> int:
    """The same for a ledger that has just been opened."""
    if not ledger.out_of_date(start, end):
        return 0
    with database.writing() as session:
        ledger = _count_changes(session, existing_farm(session, ledger.farm.id))
    due = ledger.out_of_date(start, end)[::-1]
    references: dict[str, Reference] = {}
    for done, month in enumerate(due):
        report(done / len(due), f"Accounting for {month.first_day:%B %Y}")
        if month.reference_fingerprint not in references:
            references = {month.reference_fingerprint: _reference(database, ledger, month)}
        with database.reading() as session:
            rows = _month_rows(session, ledger, month, references[month.reference_fingerprint])
        records = [_record(key, month, own) for key, own in rows.items()]
        with database.writing() as session:
            _store(session, ledger.farm, month, records)
    return len(due)


def current_rows(session: Session, ledger: Ledger) -> Iterator[tuple[Month, dict[int, np.ndarray]]]:
    """Yield each month with its `ROW`s by turbine id. A month that is out of date is computed, but not stored."""
    references: dict[str, Reference] = {}
    for month in ledger.months:
        if month.is_current:
            yield month, {key: read_rows(session, key, month.steps) for key in ledger.sensors}
            continue
        if month.reference_fingerprint not in references:
            references = {
                month.reference_fingerprint: unpack_reference(_packed_reference(session, ledger, month)[0])
            }
        yield month, _month_rows(session, ledger, month, references[month.reference_fingerprint])


def reference_rows(session: Session, turbine: Turbine, sensors: LedgerSensors, month: Month) -> TurbineRows:
    """Return the rows from which a month's power curve is learned. A detected loss is not learned as normal."""
    rows, origin = read_readings(session, turbine, sensors, month.reference).rows, month.reference.start
    for span in month.unlearned:
        if span.turbine_id == turbine.id:
            rows.observed.power[span.first - origin : span.stop - origin] = np.nan
    return rows


def unbooked_spans(ledger: Ledger, spans: Sequence[DetectedSpan]) -> dict[date, tuple[DetectedSpan, ...]]:
    """Return the parts of all the farm's `spans` that each month is to book, for the months that have others now."""
    near = defaultdict(list)
    for span in spans:
        for month in ledger.months_near(span.first, span.stop):
            near[month.first_day].append(span)
    parts = (
        (month, parts_within(near[month.first_day], with_margins(month.steps)))
        for month in ledger.months
        if month.detected or month.first_day in near
    )
    return {month.first_day: own for month, own in parts if own != month.detected}


def book_spans(session: Session, ledger: Ledger, spans: Sequence[DetectedSpan]) -> None:
    """Replace the farm's detected spans, which makes their months due. The caller holds the turbines."""
    for month, parts in unbooked_spans(ledger, spans).items():
        session.merge(
            FarmMonth(farm_id=ledger.farm.id, month=month, detected=[each._asdict() for each in parts])
        )


def existing_farm(session: Session, farm_id: int) -> Farm:
    if (farm := session.get(Farm, farm_id)) is None:
        raise NotFoundError("The farm has been deleted.")
    return farm


def _count_changes(session: Session, farm: Farm) -> Ledger:
    """Count the turbines' changes against the months that they touch. A later change makes those due again."""
    turbines = lock_turbines(session, farm)
    own = FarmMonth.farm_id == farm.id
    stored = set(session.scalars(select(FarmMonth.month).where(own)))
    if changed := [each for each in turbines if each.unaccounted_from]:
        since = min(each.unaccounted_from or _NEVER for each in changed)
        until = max(each.unaccounted_until or _NEVER for each in changed)
        for day in stored:
            start, end = month_span(day, farm.timezone)
            if since - MARGIN < end and start - _BEARS_ON <= until:
                counts = {
                    "changes": FarmMonth.changes + int(since < end),
                    "nearby_changes": FarmMonth.nearby_changes + 1,
                }
                session.execute(update(FarmMonth).where(own, FarmMonth.month == day).values(counts))
    for turbine in turbines:
        turbine.unaccounted_from = None
    ledger = open_ledger(session, farm)
    if not (new := [month.first_day for month in ledger.months if month.first_day not in stored]):
        return ledger
    session.add_all(FarmMonth(farm_id=farm.id, month=day) for day in new)
    return open_ledger(session, farm)


def _reference(database: Database, ledger: Ledger, month: Month) -> Reference:
    with database.reading() as session:
        packed, is_stored = _packed_reference(session, ledger, month)
    if not is_stored and month.reference_fingerprint == ledger.months[-1].reference_fingerprint:
        with database.writing() as session:
            lock_farm_name(session, existing_farm(session, ledger.farm.id).name)
            session.merge(
                StoredReference(farm_id=ledger.farm.id, fingerprint=month.reference_fingerprint, data=packed)
            )
    return unpack_reference(packed)


def _packed_reference(session: Session, ledger: Ledger, month: Month) -> tuple[bytes, bool]:
    """Also says whether it was stored. A new one is packed too, so that it comes in the same order."""
    stored = select(StoredReference.data).filter_by(
        farm_id=ledger.farm.id, fingerprint=month.reference_fingerprint
    )
    if (packed := session.scalar(stored.execution_options(blobs=True))) is not None:
        return packed, True
    rows = {
        turbine.id: reference_rows(session, turbine, sensors, month)
        for turbine in ledger.turbines
        if (sensors := ledger.sensors.get(turbine.id))
    }
    return pack_reference(learn_reference(rows)), False


def _month_rows(
    session: Session, ledger: Ledger, month: Month, reference: Reference
) -> dict[int, np.ndarray]:
    window = month.window
    site = existing_farm(session, ledger.farm.id)  # while it is held, no turbine's reading has to fetch it
    alarms = read_alarms(session, read_codes(session, site.id), ledger.sensors, window)
    metered = [each for each in ledger.turbines if each.id in ledger.sensors]
    readings = read_readings_of(session, metered, ledger.sensors, window, alarms)
    detected: dict[int, Detected] = {}
    for key, first, stop, loss_type in month.detected:
        if loss_type == FAULT:
            continue
        masks = detected.setdefault(key, Detected(*np.zeros((2, len(window)), bool)))
        mask = masks.derating if loss_type == LossType.DERATING else masks.underperformance
        mask[first - window.start : stop - window.start] = True
    margin, found, farm = month.steps.start - window.start, {}, {}
    recent = ledger.months_near(window.start - _BEARS_ON // STEP, window.stop)
    faults = [span for each in recent for span in each.detected if span.loss_type == FAULT]
    for turbine in metered:
        own, spans = readings[turbine.id].rows, [each for each in faults if each.turbine_id == turbine.id]
        observed = _with_faults(own.observed, spans, window)
        rated = reference[turbine.id].curve.rated if turbine.id in reference else 0
        idle_kw = PARAMETERS.idle_load * rated
        if not (observed.power[:margin] > idle_kw).any() and (observed.power <= idle_kw).any():
            earlier = _rows_since_running(
                session, turbine, ledger.sensors[turbine.id], spans, window.start, idle_kw
            )
            observed = replace(observed, earlier=earlier)
        farm[turbine.id] = replace(own, observed=observed)
    for key, losses in farm_losses(farm, reference, detected).items():
        rows = rows_without_data(len(with_margins(month.steps)))
        rows[: len(window)] = ledger_rows(readings[key].power, readings[key].wind, losses)
        rows = spread_slow_rows(rows, window.start)
        name_stops(rows, window.start, alarms[key])
        found[key] = rows[margin:-margin]
    return found


def _with_faults(rows: Observed, faults: Sequence[DetectedSpan], steps: range) -> Observed:
    alerted = np.zeros(len(steps), bool)
    for span in parts_within(faults, steps):
        alerted[span.first - steps.start : span.stop - steps.start] = True
    return replace(rows, alerted=alerted)


def _rows_since_running(
    session: Session,
    turbine: Turbine,
    sensors: LedgerSensors,
    faults: Sequence[DetectedSpan],
    stop: int,
    idle_kw: float,
) -> Observed | None:
    """Return the rows before step `stop`, far enough back to show how a stop began that has lasted until then."""
    assert turbine.first_stamp is not None
    rows, origin = None, step_of(turbine.first_stamp) - STEPS_PER_DAY
    for days in _LOOKBACK_DAYS:
        if not (steps := range(max(stop - days * STEPS_PER_DAY, origin), stop)):
            break
        rows = _with_faults(read_readings(session, turbine, sensors, steps).rows.observed, faults, steps)
        if steps.start == origin or (rows.power[STEPS_PER_DAY:] > idle_kw).any():
            break
    return rows


def _store(session: Session, farm: Farm, month: Month, records: list[dict[str, Any]]) -> None:
    lock_farm_name(session, farm.name)
    turbines = set(session.scalars(select(Turbine.id).filter_by(farm_id=farm.id)))
    own = TurbineMonth.turbine_id.in_(turbines) & (TurbineMonth.month == month.first_day)
    session.execute(delete(TurbineMonth).where(own))
    if kept := [record for record in records if record["turbine_id"] in turbines]:
        session.execute(insert(TurbineMonth), kept)
    marked = update(FarmMonth).filter_by(farm_id=farm.id, month=month.first_day)
    session.execute(marked.values(accounted=month.fingerprint))


def _record(turbine_id: int, month: Month, rows: np.ndarray) -> dict[str, Any]:
    return {
        "turbine_id": turbine_id,
        "month": month.first_day,
        "first_step": month.steps.start,
        "stop_step": month.steps.stop,
        "sums": sums_of(rows).tobytes(),
        "spells": spells_of(rows, turbine=turbine_id, first=month.steps.start).tobytes(),
        "rows": zstandard.compress(rows.tobytes()),
    }
