"""What each code of a farm's status log means: proposed from the log, and open to correction."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.errors import InvalidInputError, NotFoundError
from app.fleet.farms import lock_turbines, mark_changed
from app.fleet.status_log.mode_words import propose_mode
from app.fleet.tables import Farm, StatusCode, StatusEvent, Turbine
from app.grid import step_of, time_of
from app.vocabulary import OperatingMode

NOTICE = "notice"  # what users call a code without a mode


@dataclass(frozen=True)
class CodeOut:
    code: str
    message: str
    mode: OperatingMode | None  # None for a notice that says nothing about operation
    corrected: bool  # a user set the mode
    events: int
    last_seen: datetime | None


def list_codes(session: Session, farm: Farm) -> list[CodeOut]:
    """The most frequent first."""
    usage = (
        select(StatusEvent.code, func.count(), func.max(StatusEvent.starts_at))
        .join(Turbine)
        .where(Turbine.farm_id == farm.id)
        .group_by(StatusEvent.code)
    )
    seen = {code: (count, last) for code, count, last in session.execute(usage)}
    codes = [
        CodeOut(known.code, known.message, known.mode, known.corrected, *seen.get(known.code, (0, None)))
        for known in _known_codes(session, farm).values()
    ]
    return sorted(codes, key=lambda code: (-code.events, code.code))


def describe_code(session: Session, farm: Farm, code: str) -> CodeOut:
    known = _get_code(session, farm, code)
    return next(each for each in list_codes(session, farm) if each.code == known.code)


def parse_mode(text: str) -> OperatingMode | None:
    name = text.strip().lower().replace(" ", "_").replace("-", "_")
    if name not in (*OperatingMode, NOTICE):
        raise InvalidInputError(f'"{text}" is not a mode. Use {", ".join(OperatingMode)} or {NOTICE}.')
    return None if name == NOTICE else OperatingMode(name)


def set_mode(session: Session, farm: Farm, code: str, mode: OperatingMode | None) -> None:
    """The user's word, which later imports leave alone."""
    lock_turbines(session, farm)
    known = _get_code(session, farm, code)
    if (known.mode, known.corrected) != (mode, True):
        known.mode, known.corrected = mode, True
        _make_scoring_due(session, farm, [known.code])


def reset_mode(session: Session, farm: Farm, code: str) -> None:
    """Go back to the proposal."""
    lock_turbines(session, farm)
    if (known := _get_code(session, farm, code)).corrected:
        known.corrected = False
        _make_scoring_due(session, farm, [known.code])
        refresh_codes(session, farm, {known.code})


def refresh_codes(session: Session, farm: Farm, codes: Collection[str] | None = None) -> list[StatusCode]:
    """Bring these codes, or all, in line with the stored events, and return the new ones.

    A code's commonest wording counts, so the order in which files came does not. The caller holds the turbines.
    """
    wording = (StatusEvent.code, StatusEvent.message, StatusEvent.category, StatusEvent.event_type)
    query = select(*wording, func.count()).join(Turbine).where(Turbine.farm_id == farm.id).group_by(*wording)
    if codes is not None and len(codes) < 1000:
        query = query.where(StatusEvent.code.in_(codes))
    ranked = sorted(session.execute(query), key=lambda row: (any(row[1:4]), row[4], tuple(row[1:4])))
    commonest = {row[0]: row[:4] for row in ranked}
    known = _known_codes(session, farm)
    new, remapped = [], []
    for code in sorted({*known, *commonest} if codes is None else codes):
        stored = known.get(code)
        if code not in commonest:
            if stored is not None and not stored.corrected:
                session.delete(stored)
            continue
        message, mode = commonest[code][1], propose_mode(*commonest[code])
        if stored is None:
            new.append(StatusCode(farm_id=farm.id, code=code, message=message, mode=mode))
            continue
        stored.message = message
        if not stored.corrected and stored.mode != mode:
            stored.mode = mode
            remapped.append(code)
    session.add_all(new)
    _make_scoring_due(session, farm, remapped)
    session.flush()
    return new


def _known_codes(session: Session, farm: Farm) -> dict[str, StatusCode]:
    return {
        code.code: code for code in session.scalars(select(StatusCode).where(StatusCode.farm_id == farm.id))
    }


def _get_code(session: Session, farm: Farm, code: str) -> StatusCode:
    if (known := _known_codes(session, farm).get(code.strip())) is None:
        raise NotFoundError(f'The status log of farm "{farm.name}" has no code "{code}".')
    return known


def _make_scoring_due(session: Session, farm: Farm, codes: list[str]) -> None:
    if not codes:
        return
    first_uses = (
        select(Turbine.id, func.min(StatusEvent.starts_at))
        .join(StatusEvent)
        .where(Turbine.farm_id == farm.id, StatusEvent.code.in_(codes))
        .group_by(Turbine.id)
    )
    for turbine_id, first in session.execute(first_uses).all():
        mark_changed(session.get_one(Turbine, turbine_id), since=time_of(step_of(first)))
