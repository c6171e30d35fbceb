"""The findings of a turbine's present model, kept so that they can be judged again without scoring again."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import ColumnElement, delete, insert, select, true
from sqlalchemy.orm import Session

from app.analysis.detection.findings import Finding, from_json, to_json
from app.grid import time_of
from app.monitoring.tables import StoredFinding

Found = tuple[Finding, int | None]  # with the step by which its detector had let go of it, if it has


def read_findings(
    session: Session, turbine_ids: Collection[int], *, since: int | None = None
) -> dict[int, list[Finding]]:
    """By turbine. With `since`, only those that had not been over by that step."""
    found: dict[int, list[Finding]] = {each: [] for each in turbine_ids}
    stored = select(StoredFinding.turbine_id, StoredFinding.data).where(StoredFinding.turbine_id.in_(found))
    for turbine_id, data in session.execute(stored.where(_unsettled(since))) if found else ():
        if (finding := from_json(data)).until > (since or 0):
            found[turbine_id].append(finding)
    return found


def replace_findings(
    session: Session, found: Mapping[int, Sequence[Found]], *, after: int | None, until: int | None = None
) -> set[int]:
    """They replace all that had not been settled by step `after`, or all. Returns the turbines with news.

    With `until`, those that were settled later than that step stay.
    """
    outdated, connection = _unsettled(after), session.connection()
    if until is not None:
        outdated &= StoredFinding.settled_at <= time_of(until)
    old: dict[int, set[_Row]] = {each: set() for each in found}
    for row in connection.execute(select(StoredFinding).where(StoredFinding.turbine_id.in_(found), outdated)):
        old[row.turbine_id].add(_Row(**row._asdict()))
    new = {each: _rows_of(each, findings) for each, findings in found.items()}
    if differing := [each for each in found if new[each] != old[each]]:
        connection.execute(delete(StoredFinding).where(StoredFinding.turbine_id.in_(differing), outdated))
        if rows := [row._asdict() for each in differing for row in new[each]]:
            connection.execute(insert(StoredFinding), rows)
    return {each for each in differing if {row.data for row in old[each]} != {row.data for row in new[each]}}


def _unsettled(step: int | None) -> ColumnElement[bool]:
    if step is None:
        return true()
    return StoredFinding.settled_at.is_(None) | (StoredFinding.settled_at > time_of(step))


class _Row(NamedTuple):
    turbine_id: int
    key: str
    settled_at: datetime | None
    data: str


def _rows_of(turbine_id: int, found: Sequence[Found]) -> set[_Row]:
    latest = {finding.key: (finding, step) for finding, step in found}
    return {
        _Row(
            turbine_id,
            key,
            None if step is None else time_of(step),
            to_json(finding),
        )
        for key, (finding, step) in latest.items()
    }
