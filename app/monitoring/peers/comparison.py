"""Comparing a farm's stored signals, and keeping the result up to date."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from app.alerts.parts import located
from app.alerts.tables import Alert, ScoringMark
from app.analysis.peers.comparing import compare
from app.analysis.peers.hours import Hours, hourly
from app.analysis.peers.parameters import PARAMETERS
from app.analysis.peers.results import Comparison, Departure, PeerFinding, PeerKind
from app.database.connection import Database
from app.database.farm_limit import current_limit
from app.errors import LimitExceededError, NotEnoughDataError
from app.fingerprints import fingerprint
from app.fleet.farms import farm_sensors, lock_turbines
from app.fleet.tables import Farm, Turbine
from app.grid import step_at
from app.ledger.accounting import existing_farm
from app.monitoring.peers.groups import ELSEWHERE, in_groups, labels, turbines_and_peers
from app.monitoring.peers.outliers import outliers_of
from app.monitoring.peers.tables import StoredComparison
from app.monitoring.training.reading import MAX_HISTORY, read_reference, training_periods
from app.times import require_order, wall_clock
from app.vocabulary import STEP

Report = Callable[[float, str], None]

_YEAR = timedelta(days=365)
_METHOD = 1  # raise it to have every stored comparison worked out again
_NEW_DATA, _AT_MOST_EVERY = timedelta(days=7), timedelta(days=1)  # a live farm's rows never stop changing


def compare_farm(
    session: Session,
    farm: Farm,
    start: datetime | None = None,
    end: datetime | None = None,
    report: Report = lambda _share, _message: None,
) -> Comparison:
    """From the stored signals alone. By default, over the farm's last five years."""
    require_order(start, end)
    turbines = labels(turbines_and_peers(session, farm), farm)
    own = {name: each for name, each in turbines.items() if each.farm_id == farm.id}
    period = _period(farm, list(own.values()), start, end)
    hours: dict[str, Hours] = {}
    refusals = {}
    for done, (name, turbine) in enumerate(turbines.items()):
        report(done / len(turbines), f"Reading {name}")
        try:
            rows = read_reference(
                session, turbine, training_periods(session, turbine, *period), keep_failures=True
            )
            kept = rows.signals.drop(columns=set(rows.excluded) - set(rows.primary.values()))
            traits = {sensor: rows.traits[sensor] for sensor in kept}
            hours[name] = hourly(kept, traits, rows.primary, rows.modes)
        except NotEnoughDataError as error:
            refusals[name] = str(error)
    groups = in_groups(hours, {name: each.peer_group for name, each in turbines.items()})
    sites = {name: each.farm_id for name, each in turbines.items()}
    result = compare([each for each in groups if own.keys() & each], sites, own, period, located)
    result.not_compared |= {name: reason for name, reason in refusals.items() if name in own}
    return result


def read_comparison(session: Session, farm_id: int) -> Comparison | None:
    stored = session.scalar(select(StoredComparison.result).filter_by(farm_id=farm_id))
    return None if stored is None else Comparison.model_validate(stored)


def read_departures(session: Session, farm_id: int) -> list[Departure]:
    stored = session.scalar(select(StoredComparison.result["departures"]).filter_by(farm_id=farm_id))
    return list(map(Departure.model_validate, stored or ()))


def other_differences(session: Session, farm_id: int) -> list[PeerFinding]:
    """Those that still hold, and that no firing alert tells of. One that was accepted has such an alert."""
    firing = (
        select(Turbine.name, Alert.causes).join(Alert).where(Turbine.farm_id == farm_id, ~Alert.withdrawn)
    )
    rows = session.execute(firing.where(Alert.ends_at.is_(None), Alert.condition == ""))
    raised = {(name, cause["sensor"]) for name, causes in rows for cause in causes}
    result = read_comparison(session, farm_id)
    findings = result.findings if result else []
    return [each for each in findings if not each.until and (each.turbine, each.sensor) not in raised]


def is_due(session: Session, farm: Farm, *, at_once: bool = True) -> bool:
    """Unless `at_once`, changed rows wait a day for each year that is compared, or for a week of new ones."""
    stored, turbines = session.get(StoredComparison, farm.id), turbines_and_peers(session, farm)
    if stored is None or not turbines:
        return bool(turbines)
    if _rests_on_unseen_peers(session, farm, turbines):
        return False
    setup, data = _fingerprints(session, turbines)
    newest = max(each.last_stamp for each in turbines if each.last_stamp)
    oldest = min(each.first_stamp for each in turbines if each.first_stamp)
    rest = _AT_MOST_EVERY * max(min(newest - oldest, MAX_HISTORY) // _YEAR, 1)
    has_waited = newest - stored.data_until >= _NEW_DATA or wall_clock() - stored.compared_at >= rest
    return setup != stored.setup or (data != stored.data and (at_once or has_waited))


def update_comparison(
    database: Database, farm_id: int, *, at_once: bool = True, report: Report = lambda _share, _message: None
) -> Comparison:
    """Compare the farm if that is due. Changed outliers or offsets make its review or its ledger due in turn."""
    with database.reading() as session:
        farm = existing_farm(session, farm_id)
        if not is_due(session, farm, at_once=at_once) and (stored := read_comparison(session, farm_id)):
            return stored
        setup, data = _fingerprints(session, turbines_and_peers(session, farm))
        result = compare_farm(session, farm, report=report)
    with database.writing() as session:
        turbines = lock_turbines(session, existing_farm(session, farm_id))
        earlier = session.get(StoredComparison, farm_id)
        before = earlier.outliers if earlier else {}
        outliers = outliers_of(result, turbines, before)
        for turbine in turbines:
            was = before.get(str(turbine.id)), turbine.north_offsets
            _note_on(turbine, result)
            if was != (outliers.get(str(turbine.id)), turbine.north_offsets):
                session.execute(update(ScoringMark).filter_by(turbine_id=turbine.id).values(review_due=True))
        session.merge(
            StoredComparison(
                farm_id=farm_id,
                setup=setup,
                data=data,
                data_until=result.end,
                compared_at=wall_clock(),
                outliers=outliers,
                result=result.model_dump(mode="json"),
            )
        )
    return result


def _rests_on_unseen_peers(session: Session, farm: Farm, turbines: Sequence[Turbine]) -> bool:
    """Whoever is limited to some farms would compare without the others' turbines. The worker sees them all."""
    if current_limit() is None or not any(each.peer_group for each in turbines):
        return False
    groups = session.scalar(select(StoredComparison.result["groups"]).filter_by(farm_id=farm.id)) or ()
    compared = sum(name.endswith(ELSEWHERE) for group in groups for name in group)
    return compared > sum(each.farm_id != farm.id for each in turbines)


def _note_on(turbine: Turbine, result: Comparison) -> None:
    """What the ledger and the report need, which lie below this package."""
    offsets: dict[str, list[list[float]]] = {}
    for step in (each for each in result.north if each.turbine == turbine.name):
        offsets.setdefault(step.sensor, []).append([step_at(step.since), step.offset])
    turbine.north_offsets = offsets
    weak = (
        each for each in result.findings if (each.turbine, each.kind) == (turbine.name, PeerKind.POWER_CURVE)
    )
    certain = (each for each in weak if each.standing and not (each.until or each.doubt))
    turbine.power_against_peers = next((each.size for each in certain), None)


def _period(
    farm: Farm, turbines: Sequence[Turbine], start: datetime | None, end: datetime | None
) -> tuple[datetime, datetime]:
    stamps = [stamp for each in turbines for stamp in (each.first_stamp, each.last_stamp) if stamp]
    if not stamps:
        raise NotEnoughDataError(f'Farm "{farm.name}" has no signals. Import some first.')
    until = min(end or max(stamps) + STEP, max(stamps) + STEP)
    since = max(start or until - MAX_HISTORY, min(stamps))
    if step_at(since) >= step_at(until):
        raise NotEnoughDataError(f'Farm "{farm.name}" has no signals in this period.')
    if until - since > MAX_HISTORY:
        raise LimitExceededError("At most five years can be compared at once. Choose a shorter period.")
    return since, until


def _fingerprints(session: Session, turbines: Sequence[Turbine]) -> tuple[str, str]:
    sensors = [
        (each.name, each.traits, each.excluded)
        for farm_id in sorted({turbine.farm_id for turbine in turbines})
        for each in farm_sensors(session, farm_id)
    ]
    setup = fingerprint(
        _METHOD, PARAMETERS, sensors, [(each.id, each.name, each.peer_group) for each in turbines]
    )
    return setup, fingerprint([each.revision for each in turbines])
