"""What each code of a farm's status log means: proposed from the log, and open to correction."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.errors import InvalidInputError, NotFoundError
from app.fleet.farms import list_turbines, lock_turbines, mark_changed, mark_unaccounted
from app.fleet.setting_changes import changing
from app.fleet.status_log.clocks import log_clock
from app.fleet.status_log.outcomes import review_outcomes
from app.fleet.status_log.production import peak_power_kw, sensor_for
from app.fleet.status_log.proposals import Wording, propose
from app.fleet.store.signals import read_values, stored_steps
from app.fleet.tables import CodeEffect, EventOutcome, EventTiming, Farm, StatusCode, StatusEvent, Turbine
from app.grid import step_of, time_of
from app.ingest.lexicon.templates import find_set_point
from app.vocabulary import STEPS_PER_DAY, OperatingMode, SensorRole

_PEAK_STEPS = 90 * STEPS_PER_DAY
_MANY_EVENTS = 1000
NOTICE = "notice"  # what users call a code without a mode


@dataclass(frozen=True)
class CodeOut:
    code: str
    message: str
    mode: OperatingMode | None  # None for a notice that says nothing about operation
    corrected: bool  # a user set the mode
    events: int
    last_seen: datetime | None
    effect: CodeEffect | None = None  # on the turbine, by what its power did next


@dataclass
class _Tally:
    """Of one code's events. `StatusCode` has the meanings."""

    events: int = 0
    logged: int = 0
    ended: int = 0

    def note_on(self, code: StatusCode) -> None:
        code.logged, code.ended = self.logged, self.ended
        code.slack = self.events // 20 if self.events >= _MANY_EVENTS else 0


def list_codes(session: Session, farm: Farm) -> list[CodeOut]:
    """The most frequent first."""
    usage = (
        select(StatusEvent.code, func.count(), func.max(StatusEvent.starts_at))
        .join(Turbine)
        .where(Turbine.farm_id == farm.id)
        .group_by(StatusEvent.code)
    )
    seen = {code: (count, last) for code, count, last in session.execute(usage)}
    codes = []
    for known in known_codes(session, farm).values():
        events, last_seen = seen.get(known.code, (0, None))
        codes.append(
            CodeOut(known.code, known.message, known.mode, known.corrected, events, last_seen, known.effect)
        )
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
    with changing(session, known := _get_code(session, farm, code), ["mode"]):
        put_mode(session, farm, known, mode, corrected=True)


def put_mode(
    session: Session, farm: Farm, code: StatusCode, mode: OperatingMode | None, *, corrected: bool
) -> None:
    """Store a code's mode, and make scoring due if it is another. The caller holds the turbines."""
    if (code.mode, code.corrected) != (mode, corrected):
        code.mode, code.corrected = mode, corrected
        _make_scoring_due(session, farm, [code.code])


def reset_mode(session: Session, farm: Farm, code: str) -> None:
    """Go back to the proposal."""
    lock_turbines(session, farm)
    if (known := _get_code(session, farm, code)).corrected:
        with changing(session, known, ["mode"]):
            put_mode(session, farm, known, known.mode, corrected=False)
        refresh_codes(session, farm, {known.code})


def refresh_codes(session: Session, farm: Farm, codes: Collection[str] | None = None) -> list[StatusCode]:
    """Bring these codes, or all, in line with the stored events, and return the new ones.

    The caller holds the turbines.
    """
    known, (wordings, tallies) = known_codes(session, farm), _wordings(session, farm, codes)
    due = sorted({*known, *wordings} if codes is None else codes)
    counted: list[_Tally | StatusCode] = [
        *tallies.values(),
        *(known[code] for code in known.keys() - set(due)),
    ]
    ended, count = sum(each.ended for each in counted), sum(each.logged for each in counted)
    has_set_points = any(find_set_point(each.message) for own in wordings.values() for each in own)
    peak_kw = _peak_kw(session, farm) if has_set_points else None
    new, remapped, reworded = [], [], []
    for code in due:
        stored = known.get(code)
        if code not in wordings:
            if stored is not None and not stored.corrected:
                session.delete(stored)
            elif stored is not None:
                _Tally().note_on(stored)
            continue
        proposal = propose(code, wordings[code], ended_share=ended / max(count, 1), peak_kw=peak_kw)
        if stored is None:
            new.append(StatusCode(farm_id=farm.id, code=code, **proposal._asdict()))
            tallies[code].note_on(new[-1])
            continue
        tallies[code].note_on(stored)
        if (stored.message, stored.effect) != (proposal.message, proposal.effect):
            stored.message, stored.effect = proposal.message, proposal.effect
            reworded.append(code)
        full, before = proposal.full_power_kw or 0, stored.full_power_kw or 0
        if abs(full - before) > 0.02 * before:  # the peak moves a little with every windy day
            stored.full_power_kw = proposal.full_power_kw
            remapped.append(code)
        if not stored.corrected and stored.mode != proposal.mode:
            stored.mode = proposal.mode
            remapped.append(code)
    session.add_all(new)
    _make_scoring_due(session, farm, remapped)
    make_ledger_due(session, farm, reworded)
    session.flush()
    return new


def codes_worth_a_look(session: Session, farm: Farm, changes: Mapping[str, int]) -> set[str]:
    """Of the codes with so many changed events, those to refresh. The caller holds the turbines.

    A few more events do not change what thousands say. So such a code waits until it has grown by a twentieth.
    """
    known = known_codes(session, farm) if changes else {}
    waiting = {code for code, count in changes.items() if code in known and count <= known[code].slack}
    for code in waiting:
        known[code].slack -= changes[code]
    return changes.keys() - waiting


def review_log(session: Session, farm: Farm, turbines: Iterable[Turbine]) -> None:
    """After signals were taken out, converted or given another role. The caller holds the turbines."""
    for turbine in turbines:
        starts = select(func.min(StatusEvent.starts_at), func.max(StatusEvent.starts_at))
        first, last = session.execute(starts.filter_by(turbine_id=turbine.id)).one()
        if first is not None:
            review_outcomes(session, turbine, range(step_of(first), step_of(last) + 1))
    refresh_codes(session, farm)


def codes_in_doubt(
    session: Session, farm: Farm, outcomes: Collection[tuple[str, EventOutcome | None]]
) -> set[str]:
    """Those whose proposal these new outcomes could change, which spares a live row a look at the whole log."""
    confirming = {(CodeEffect.ROUTINE, EventOutcome.RAN_ON), (CodeEffect.STOPS, EventOutcome.STOPPED)}
    effects = {code: known.effect for code, known in known_codes(session, farm).items()} if outcomes else {}
    return {
        code
        for code, outcome in outcomes
        if outcome is not EventOutcome.CALM and (effects.get(code), outcome) not in confirming
    }


def _wordings(
    session: Session, farm: Farm, codes: Collection[str] | None
) -> tuple[dict[str, list[Wording]], dict[str, _Tally]]:
    alike = (
        StatusEvent.code,
        StatusEvent.message,
        StatusEvent.category,
        StatusEvent.event_type,
        StatusEvent.outcome,
    )
    is_logged = StatusEvent.timing == EventTiming.LOGGED
    counts = func.count(), func.count().filter(is_logged), func.count(StatusEvent.ends_at).filter(is_logged)
    query = select(*alike, *counts).group_by(*alike)
    turbine_ids = select(Turbine.id).filter_by(farm_id=farm.id)
    if codes is not None and len(codes) < 1000:
        # The sum hides the turbines' indexes, by which SQLite would read the whole log.
        query = query.where(StatusEvent.code.in_(codes), (StatusEvent.turbine_id + 0).in_(turbine_ids))
    else:
        query = query.where(StatusEvent.turbine_id.in_(turbine_ids))
    wordings, tallies = defaultdict(list), defaultdict[str, _Tally](_Tally)
    for code, *texts, events, logged, ended in session.execute(query):
        if codes is None or code in codes:
            wordings[code].append(Wording._make((*texts, events, logged - ended)))
            tally = tallies[code]
            tallies[code] = _Tally(tally.events + events, tally.logged + logged, tally.ended + ended)
    return wordings, tallies


def _peak_kw(session: Session, farm: Farm) -> float | None:
    for turbine in list_turbines(session, farm):
        if (steps := stored_steps(turbine, None, None)[-_PEAK_STEPS:]) and (
            power := sensor_for(session, turbine, SensorRole.POWER)
        ):
            return peak_power_kw(
                read_values(session, turbine.id, [power.slot], steps.start, steps.stop), power.unit
            )
    return None


def known_codes(session: Session, farm: Farm) -> dict[str, StatusCode]:
    return {
        code.code: code for code in session.scalars(select(StatusCode).where(StatusCode.farm_id == farm.id))
    }


def _get_code(session: Session, farm: Farm, code: str) -> StatusCode:
    if (known := known_codes(session, farm).get(code.strip())) is None:
        raise NotFoundError(f'The status log of farm "{farm.name}" has no code "{code}".')
    return known


def make_ledger_due(session: Session, farm: Farm, codes: Collection[str]) -> None:
    """For a change to codes that bears on first alarms, but not on scoring. The caller holds the turbines."""
    for turbine, since in _first_uses(session, farm, codes):
        mark_unaccounted(turbine, since)


def _make_scoring_due(session: Session, farm: Farm, codes: list[str]) -> None:
    for turbine, since in _first_uses(session, farm, codes):
        mark_changed(turbine, since=since)


def _first_uses(session: Session, farm: Farm, codes: Collection[str]) -> list[tuple[Turbine, datetime]]:
    first_uses = (
        select(Turbine.id, func.min(StatusEvent.starts_at))
        .join(StatusEvent)
        .where(Turbine.farm_id == farm.id, StatusEvent.code.in_(codes))
        .group_by(Turbine.id)
    )
    found = session.execute(first_uses).all() if codes else []
    reach = log_clock(session, farm.id).reach
    return [(session.get_one(Turbine, key), time_of(step_of(first - reach))) for key, first in found]
