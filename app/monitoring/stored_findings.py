"""The findings of a turbine's present model, kept so that they can be judged again without scoring again."""

from collections.abc import Sequence
from functools import cache

from pydantic import ConfigDict, TypeAdapter
from sqlalchemy import delete, insert, select
from sqlalchemy.orm import Session

from app.analysis.detectors.boundary import Finding
from app.grid import time_of
from app.monitoring.tables import StoredFinding


def read_findings(session: Session, turbine_id: int) -> list[Finding]:
    stored = session.scalars(select(StoredFinding.data).filter_by(turbine_id=turbine_id))
    return [_adapter().validate_json(data)[0] for data in stored]


def replace_findings(
    session: Session, turbine_id: int, found: Sequence[tuple[Finding, int | None]], *, after: int | None
) -> bool:
    """Each comes with the step by which its detector had let go of it, if it has.

    They replace all that had not been settled by step `after`, or all. Says whether anything has changed.
    """
    outdated = [StoredFinding.turbine_id == turbine_id]
    if after is not None:
        outdated.append(StoredFinding.settled_at.is_(None) | (StoredFinding.settled_at > time_of(after)))
    columns = StoredFinding.key, StoredFinding.settled_at, StoredFinding.data
    old = {key: (settled, data) for key, settled, data in session.execute(select(*columns).where(*outdated))}
    new = {
        finding.key: (None if step is None else time_of(step), _adapter().dump_json((finding,)).decode())
        for finding, step in found
    }
    if new == old:
        return False
    session.execute(delete(StoredFinding).where(*outdated))
    if rows := [{"key": key, "settled_at": settled, "data": data} for key, (settled, data) in new.items()]:
        session.execute(insert(StoredFinding).values(turbine_id=turbine_id), rows)
    return {data for _, data in old.values()} != {data for _, data in new.values()}


@cache
def _adapter() -> TypeAdapter[tuple[Finding]]:
    return TypeAdapter(tuple[Finding], config=ConfigDict(ser_json_inf_nan="constants"))
