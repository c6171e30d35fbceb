"""The logbook of failures and repairs."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, delete, select
from sqlalchemy.orm import Session

from app.errors import ConflictError, InvalidInputError, LimitExceededError, NotFoundError
from app.fleet.farms import mark_changed, mark_unaccounted
from app.fleet.tables import Farm, LogbookEntry, Turbine
from app.ingest.lexicon.traits import infer_traits
from app.times import format_time, wall_clock

MAX_COMPONENT_LENGTH, MAX_REMARKS_LENGTH = 200, 10_000
_EARLIEST_YEAR = 1980

Entry = tuple[datetime, str, str]  # when, the component and the remarks


def read_entries(session: Session, turbine: Turbine) -> list[Entry]:
    query = select(LogbookEntry.logged_at, LogbookEntry.component, LogbookEntry.remarks)
    rows = session.execute(
        query.where(LogbookEntry.turbine_id == turbine.id).order_by(LogbookEntry.logged_at)
    )
    return [(logged_at, component, remarks) for logged_at, component, remarks in rows]


def store_entries(
    session: Session, turbine: Turbine, entries: Iterable[Entry], *, import_id: int | None = None
) -> list[int]:
    """Add those that are not there yet, and return their ids."""
    known = set(read_entries(session, turbine))
    new = [
        LogbookEntry(
            turbine_id=turbine.id,
            logged_at=logged_at,
            component=component,
            remarks=remarks,
            import_id=import_id,
        )
        for logged_at, component, remarks in dict.fromkeys(entries)
        if (logged_at, component, remarks) not in known
    ]
    if new:
        review_alerts(turbine)
        _account_again(turbine, *(entry.logged_at for entry in new))
    session.add_all(new)
    session.flush()
    return [entry.id for entry in new]


def take_out_entries(session: Session, turbine: Turbine, *conditions: ColumnElement[bool]) -> None:
    """Delete those of a turbine's entries that meet the conditions. The caller holds its row."""
    own = delete(LogbookEntry).where(LogbookEntry.turbine_id == turbine.id, *conditions)
    if times := session.connection().execute(own.returning(LogbookEntry.logged_at)).scalars().all():
        review_alerts(turbine)
        _account_again(turbine, *times)


def move_entries(session: Session, source: Turbine, *, into: Turbine) -> None:
    """Hand over the entries that `into` lacks, each with its author, kind and alert. The caller holds both rows."""
    known = set(read_entries(session, into))
    for entry in session.scalars(select(LogbookEntry).filter_by(turbine_id=source.id)).all():
        if (entry.logged_at, entry.component, entry.remarks) not in known:
            entry.turbine_id = into.id
            review_alerts(into)
            _account_again(into, entry.logged_at)
    session.flush()


def component_of(entry: LogbookEntry) -> str:
    """As the sensors' components are named: GENERATOR_BEARING is of the Generator."""
    named = (infer_traits(text).component for text in (entry.component, entry.remarks) if text)
    return next(filter(None, named), entry.component)


def get_entry(session: Session, farm: Farm, entry_id: int) -> LogbookEntry:
    own = select(LogbookEntry).join(Turbine).where(Turbine.farm_id == farm.id, LogbookEntry.id == entry_id)
    if (entry := session.scalar(own) if 0 < entry_id < 2**31 else None) is None:
        raise NotFoundError(f'The logbook of "{farm.name}" has no entry {entry_id}.')
    return entry


def list_entries(
    session: Session, farm: Farm, turbine: Turbine | None = None
) -> list[tuple[LogbookEntry, str]]:
    """The newest first, each with its turbine's name."""
    query = (
        select(LogbookEntry, Turbine.name)
        .join(Turbine)
        .where(Turbine.id == turbine.id if turbine else Turbine.farm_id == farm.id)
    )
    return [
        (entry, name)
        for entry, name in session.execute(query.order_by(LogbookEntry.logged_at.desc(), LogbookEntry.id))
    ]


def find_entry(
    session: Session, turbine: Turbine, *, logged_at: datetime, component: str, remarks: str
) -> LogbookEntry | None:
    """The turbine's entry that has this time and these words."""
    values = _checked(logged_at, component, remarks)
    return session.scalar(select(LogbookEntry).filter_by(turbine_id=turbine.id, **values))


def add_entry(
    session: Session,
    turbine: Turbine,
    *,
    logged_at: datetime,
    component: str,
    remarks: str = "",
    repair: bool = False,
    author: str = "",
    alert_id: int | None = None,
) -> LogbookEntry:
    """The same entry once more is not added, so clients can retry."""
    _hold(session, turbine)
    values = _checked(logged_at, component, remarks)
    entry = find_entry(session, turbine, **values)
    if entry is not None and entry.repair != repair and alert_id is None:
        kind = "repair" if entry.repair else "failure"
        raise ConflictError(
            f"The logbook has this entry already, as a {kind}. Edit that one.", field="repair"
        )
    entry = entry or LogbookEntry(turbine_id=turbine.id, repair=repair, **values)
    entry.author, entry.alert_id, entry.import_id = entry.author or author, alert_id or entry.alert_id, None
    _account_again(turbine, logged_at)
    session.add(entry)
    session.flush()
    return entry


def edit_entry(
    session: Session,
    entry: LogbookEntry,
    *,
    logged_at: datetime,
    component: str,
    remarks: str,
    repair: bool,
    turbine: Turbine | None = None,
) -> None:
    """With `turbine`, move it to that one. An edited entry outlasts the revert of the import that brought it."""
    values = _checked(logged_at, component, remarks)
    owner = session.get_one(Turbine, entry.turbine_id)
    turbine = turbine or owner
    for each in sorted({owner, turbine}, key=lambda each: each.id):
        _hold(session, each)
        _account_again(each, entry.logged_at, logged_at)
    is_same = turbine is owner and all(getattr(entry, name) == value for name, value in values.items())
    if not is_same and find_entry(session, turbine, **values) is not None:
        raise ConflictError(f"The logbook of {turbine.name} has such an entry already.", field="remarks")
    if turbine is not owner:
        entry.turbine_id, entry.alert_id = turbine.id, None  # the alert is the other turbine's
    for name, value in (values | {"repair": repair, "import_id": None}).items():
        setattr(entry, name, value)


def delete_entry(session: Session, entry: LogbookEntry) -> None:
    _hold(session, turbine := session.get_one(Turbine, entry.turbine_id))
    _account_again(turbine, entry.logged_at)
    session.delete(entry)


def _hold(session: Session, turbine: Turbine) -> None:
    session.refresh(turbine, with_for_update={"key_share": True})
    review_alerts(turbine)


def review_alerts(turbine: Turbine) -> None:
    """Have the turbine's alerts judged anew, by making its last day due."""
    if turbine.last_stamp is not None:
        mark_changed(turbine, since=turbine.last_stamp - timedelta(days=1))


def _account_again(turbine: Turbine, *times: datetime) -> None:
    """Make the ledger due from the earliest of these entries, since an entry may explain a stop."""
    if turbine.last_stamp is not None:
        mark_unaccounted(turbine, min(*times, turbine.last_stamp), max(times))


def _checked(logged_at: datetime, component: str, remarks: str) -> dict[str, Any]:
    if not component.strip():
        raise InvalidInputError("Name the component, such as Generator or Gearbox.", field="component")
    if len(component) > MAX_COMPONENT_LENGTH or len(remarks) > MAX_REMARKS_LENGTH:
        raise LimitExceededError(
            f"A component has at most {MAX_COMPONENT_LENGTH} characters, and remarks {MAX_REMARKS_LENGTH:,}.",
            field="component" if len(component) > MAX_COMPONENT_LENGTH else "remarks",
        )
    if "\0" in component + remarks:
        raise InvalidInputError(
            "The text holds a NUL character. Remove it.",
            field="component" if "\0" in component else "remarks",
        )
    if logged_at.year < _EARLIEST_YEAR or logged_at > wall_clock() + timedelta(days=1):
        raise InvalidInputError(
            f"{format_time(logged_at)} is in the future, or too long ago. A logbook tells what has happened.",
            field="logged_at",
        )
    return {"logged_at": logged_at, "component": component.strip(), "remarks": remarks.strip()}
