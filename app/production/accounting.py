"""Bringing a farm's account up to date. It computes without a lock, and stores one month at a time."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

import zstandard
from sqlalchemy import delete, insert, select, update
from sqlalchemy.orm import Session

from app.analysis.production import ledger
from app.analysis.production.reference import (
    Reference,
    farm_losses,
    learn_reference,
    pack_reference,
    unpack_reference,
)
from app.database.connection import Database
from app.errors import NotFoundError
from app.fleet.farms import lock_farm_name, lock_turbines
from app.fleet.tables import Farm, Turbine
from app.production.meters import Readings, read_meters
from app.production.months import MARGIN, Books, Month, month_span, open_books
from app.production.tables import FarmMonth, StoredReference, TurbineMonth
from app.vocabulary import STEP


def update_account(
    database: Database,
    farm_id: int,
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    report: Callable[[float, str], None] = lambda _share, _message: None,
) -> int:
    """Works out the months of a period that are out of date, the latest first. Returns how many there were."""
    with database.reading() as session:
        if not open_books(session, _farm(session, farm_id)).out_of_date(start, end):
            return 0
    with database.writing() as session:
        books = _count_changes(session, _farm(session, farm_id))
    due = books.out_of_date(start, end)[::-1]
    references: dict[str, Reference] = {}
    for done, month in enumerate(due):
        report(done / len(due), f"Accounting for {month.first_day:%B %Y}")
        if month.reference_fingerprint not in references:
            references = {month.reference_fingerprint: _reference(database, books, month)}
        with database.reading() as session:
            ledgers = _ledgers(session, books, month, references[month.reference_fingerprint])
        with database.writing() as session:
            _store(session, books.farm, month, ledgers)
    return len(due)


def _farm(session: Session, farm_id: int) -> Farm:
    if (farm := session.get(Farm, farm_id)) is None:
        raise NotFoundError("The farm has been deleted.")
    return farm


def _count_changes(session: Session, farm: Farm) -> Books:
    """A change that comes while a month is being worked out is counted later, and so makes it due again."""
    turbines = lock_turbines(session, farm)
    stored = {each.month: each for each in session.scalars(select(FarmMonth).filter_by(farm_id=farm.id))}
    for month in open_books(session, farm).months:
        if month.first_day not in stored:
            session.add(FarmMonth(farm_id=farm.id, month=month.first_day))
    if since := min((each.unaccounted_from for each in turbines if each.unaccounted_from), default=None):
        for each in stored.values():
            end = month_span(each.month, farm.timezone)[1]
            each.changes += since < end
            each.nearby_changes += since < end + MARGIN
    for turbine in turbines:
        turbine.unaccounted_from = None
    session.flush()
    return open_books(session, farm)


def _reference(database: Database, books: Books, month: Month) -> Reference:
    own = {"farm_id": books.farm.id, "fingerprint": month.reference_fingerprint}
    with database.reading() as session:
        stored = select(StoredReference.data).filter_by(**own).execution_options(blobs=True)
        if (packed := session.scalar(stored)) is not None:
            return unpack_reference(packed)
        rows = {
            turbine.id: read_meters(session, turbine, meters, month.reference).rows
            for turbine in books.turbines
            if (meters := books.meters.get(turbine.id))
        }
    packed = pack_reference(learn_reference(rows))
    if month.reference_fingerprint == books.months[-1].reference_fingerprint:
        with database.writing() as session:
            lock_farm_name(session, _farm(session, books.farm.id).name)
            session.merge(StoredReference(**own, data=packed))
    return unpack_reference(packed)  # in the order in which a stored one would come


def _ledgers(session: Session, books: Books, month: Month, reference: Reference) -> list[dict[str, Any]]:
    margin, steps = MARGIN // STEP, month.steps
    around = range(steps.start - margin, steps.stop + margin)
    readings: dict[int, Readings] = {
        turbine.id: read_meters(session, turbine, meters, around)
        for turbine in books.turbines
        if (meters := books.meters.get(turbine.id))
    }
    ledgers = []
    for key, losses in farm_losses({key: each.rows for key, each in readings.items()}, reference).items():
        rows = ledger.ledger_rows(readings[key].power, readings[key].wind, losses)[margin:-margin]
        ledgers.append(
            {
                "turbine_id": key,
                "month": month.first_day,
                "first_step": steps.start,
                "stop_step": steps.stop,
                "sums": ledger.sums_of(rows).tobytes(),
                "spells": ledger.spells_of(rows, turbine=key, first=steps.start).tobytes(),
                "rows": zstandard.compress(rows.tobytes()),
            }
        )
    return ledgers


def _store(session: Session, farm: Farm, month: Month, ledgers: list[dict[str, Any]]) -> None:
    lock_farm_name(session, farm.name)
    turbines = set(session.scalars(select(Turbine.id).filter_by(farm_id=farm.id)))
    own = TurbineMonth.turbine_id.in_(turbines) & (TurbineMonth.month == month.first_day)
    session.execute(delete(TurbineMonth).where(own))
    if kept := [each for each in ledgers if each["turbine_id"] in turbines]:
        session.execute(insert(TurbineMonth), kept)
    marked = update(FarmMonth).filter_by(farm_id=farm.id, month=month.first_day)
    session.execute(marked.values(accounted=month.fingerprint))
