"""Training a turbine's models from what is stored, and keeping them as a version."""

import hashlib
from collections.abc import Mapping
from dataclasses import asdict
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import safetensors.numpy
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.tables import Alert
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.normal_behaviour.operation import ABSENT, producing_rows
from app.analysis.normal_behaviour.training import MIN_ROWS, Reference, Trained, learn_model
from app.analysis.registry import kinds
from app.database.connection import Database
from app.errors import LimitExceededError, NotEnoughDataError
from app.fleet.farms import turbine_by_id, turbine_sensors
from app.fleet.status_log.modes import read_modes
from app.fleet.store.signals import read_signals
from app.fleet.tables import LogbookEntry, Turbine
from app.grid import step_at
from app.ingest.lexicon.traits import primary_sensor
from app.monitoring.sensor_models.learning import learn_set
from app.monitoring.sensor_models.opinion import update_second_opinions
from app.monitoring.sensor_models.tables import SensorModelSet
from app.monitoring.sensor_models.virtual_sensors import list_virtual_sensors
from app.monitoring.tables import ModelVersion
from app.monitoring.threads import single_threaded
from app.monitoring.training import models
from app.monitoring.training.fits import new_fit, store_fit
from app.monitoring.training.open_warnings import Warned, leaving_out, warned_periods, without_broken_sensors
from app.monitoring.training.reference import Period, excluded_sensors, list_periods
from app.times import format_time, require_order
from app.vocabulary import STEP, STEPS_PER_DAY, ClosingReason, SensorRole, SensorTraits

BEFORE_FAILURE = timedelta(days=30)
AFTER_FAILURE = timedelta(days=2)
DEFAULT_HISTORY = timedelta(days=730)
MAX_HISTORY = timedelta(days=5 * 366)
_ENOUGH_ROWS = 2 * MIN_ROWS  # producing rows, of which starts and curtailment take some
OPERATING_ROLES = (SensorRole.POWER, SensorRole.WIND_SPEED, SensorRole.PITCH, SensorRole.AMBIENT_TEMPERATURE)


def train_turbine(
    database: Database,
    turbine_id: int,
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    seed: int = 0,
    search_trials: int = 0,
    keep_failures: bool = False,
) -> ModelVersion:
    """Train and activate. Without a range, use the turbine's reference periods, or else its last two years.

    The same data and seed give the same model, and then the version that already holds it is returned.
    """
    require_order(start, end)
    with database.reading() as session:
        turbine = turbine_by_id(session, turbine_id)
        periods = training_periods(session, turbine, start, end)
        reference = read_reference(session, turbine, periods, keep_failures=keep_failures)
        warned = [] if keep_failures else warned_periods(session, turbine, periods)
        sensors = models.FarmSensors.read(session, turbine.farm_id)
        sums = {virtual.name: virtual.parts for virtual in list_virtual_sensors(session, turbine.farm_id)}
    reference = without_broken_sensors(reference, warned)
    warned = _to_leave_out(reference, [each for each in warned if not each.broken])
    reference = leaving_out(reference, [each.period for each in warned])
    try:
        with single_threaded():
            trained = learn_model(reference, seed=seed, search_trials=search_trials)
            normal = reference.signals[trained.learned_rows]
            sensor_models = learn_set(normal, traits=reference.traits, sums=sums, excluded=reference.excluded)
            setup = Setup(trained.model, trained.columns, reference.traits, turbine.rated_power_kw)
            fit = new_fit(setup, reference, sensors.fit_fingerprint(sensors.slots, turbine.rated_power_kw))
    except NotEnoughDataError as error:
        raise NotEnoughDataError(f"{turbine.name}: {error}{_left_out(reference, warned)}") from None
    settings = {"seed": seed, "keep_failures": keep_failures, **asdict(trained.recipe)}
    settings |= {"under_warnings": _as_json([each.period for each in warned])} if warned else {}
    with database.writing() as session:
        turbine = turbine_by_id(session, turbine_id)
        version = _store(session, turbine, trained, periods, settings)
        version.traits, version.farm_slots = models.frozen_traits(reference.traits), sensors.slots
        replaced = session.get(SensorModelSet, version.id) is not None
        sensor_models.model_id = version.id
        session.merge(sensor_models)
        store_fit(session, version, fit)
    if replaced:  # training hands back a stored version when only the virtual sensors have changed
        update_second_opinions(database, turbine_id, renew=True)
    return version


def _to_leave_out(reference: Reference, warned: list[Warned]) -> list[Warned]:
    """All, unless too little would be left. Then only those that still fire."""
    if not warned:
        return []
    signals, power = reference.signals, reference.primary.get(SensorRole.POWER)
    column = ABSENT if power is None else signals.columns.get_loc(power)
    producing = producing_rows(signals.to_numpy(np.float64), reference.modes, column)
    left = producing & leaving_out(reference, [each.period for each in warned]).normal
    return warned if left.sum() >= _ENOUGH_ROWS else [each for each in warned if each.is_firing]


def _left_out(reference: Reference, warned: list[Warned]) -> str:
    if not (days := np.count_nonzero(~reference.normal) / STEPS_PER_DAY):
        return ""
    if not warned:
        return f" {days:.1f} days around logged failures and confirmed faults were left out."
    alerts = ", ".join(map(str, dict.fromkeys(each.alert_id for each in warned)))
    return (
        f" {days:.1f} days were left out, among them the time under open warnings (alert {alerts})."
        " To learn from that time, close them as a false alarm or as the new normal."
    )


def _as_json(periods: list[Period]) -> list[dict[str, str]]:
    return [{"start": format_time(start), "end": format_time(end)} for start, end in periods]


def training_periods(
    session: Session, turbine: Turbine, start: datetime | None, end: datetime | None
) -> list[Period]:
    """The periods to learn from, cut to the turbine's history."""
    if turbine.first_stamp is None or turbine.last_stamp is None:
        raise NotEnoughDataError(f"{turbine.name} has no signals. Import some first.")
    first, stop = turbine.first_stamp, turbine.last_stamp + STEP
    chosen = [(period.starts_at, period.ends_at) for period in list_periods(session, turbine)]
    if start is not None or end is not None or not chosen:
        chosen = [(start or min(end or stop, stop) - DEFAULT_HISTORY, end or stop)]
    periods = [(max(begin, first), min(until, stop)) for begin, until in chosen]
    periods = [(begin, until) for begin, until in periods if step_at(begin) < step_at(until)]
    if not periods:
        raise NotEnoughDataError(
            f"{turbine.name} has no data in the reference period. "
            f"Its signals run from {format_time(first)} to {format_time(stop)}."
        )
    if sum((until - begin for begin, until in periods), timedelta()) > MAX_HISTORY:
        raise LimitExceededError("A model can learn from at most five years. Choose a shorter period.")
    return periods


def read_reference(
    session: Session, turbine: Turbine, periods: list[Period], *, keep_failures: bool = False
) -> Reference:
    sensors = turbine_sensors(session, turbine)
    signals = pd.concat(
        read_signals(session, turbine, start=start, end=end, sensors=sensors) for start, end in periods
    )
    modes = np.concatenate(
        [read_modes(session, turbine, step_at(start), step_at(end)) for start, end in periods]
    )
    doubtful, faulty = np.zeros((2, len(signals)), bool)
    for start, failure, end in [] if keep_failures else _known_faults(session, turbine, until=periods[-1][1]):
        doubtful |= (signals.index >= start) & (signals.index < end)
        faulty |= (signals.index >= start) & (signals.index < failure)
    traits = {sensor.name: sensor.traits for sensor in sensors}
    excluded = {*excluded_sensors(session, turbine), *(sensor.name for sensor in sensors if sensor.excluded)}
    return Reference(signals, traits, primary_sensors(signals, traits), modes, ~doubtful, faulty, excluded)


def primary_sensors(signals: pd.DataFrame, traits: Mapping[str, SensorTraits]) -> dict[SensorRole, str]:
    present = signals.notna().sum()
    candidates = {name: trait for name, trait in traits.items() if present[name] > present.max() / 2}
    return {role: name for role in OPERATING_ROLES if (name := primary_sensor(candidates, role))}


def _known_faults(
    session: Session, turbine: Turbine, *, until: datetime
) -> list[tuple[datetime, datetime, datetime]]:
    """When each began to show, came to a head and was over: logged failures, and alerts that people confirmed.

    Failures after the reference period are left alone. A model that knew of them would have seen the future.
    """
    failures = session.scalars(
        select(LogbookEntry.logged_at).where(
            LogbookEntry.turbine_id == turbine.id, LogbookEntry.logged_at < until
        )
    )
    confirmed = session.scalars(
        select(Alert).where(
            Alert.turbine_id == turbine.id,
            Alert.kind.not_in([kind.name for kind in kinds() if kind.silences]),
            Alert.closing_reason.in_(
                [ClosingReason.CONFIRMED_FAULT, ClosingReason.SENSOR_DEFECT, ClosingReason.REPAIRED]
            ),
        )
    )
    return [
        *((failure - BEFORE_FAILURE, failure, failure + AFTER_FAILURE) for failure in failures),
        *((start, end or until, end or until) for alert in confirmed for start, _, end in alert.spans),
    ]


def _store(
    session: Session, turbine: Turbine, trained: Trained, periods: list[Period], settings: dict[str, object]
) -> ModelVersion:
    session.refresh(turbine, with_for_update={"key_share": True})
    arrays = safetensors.numpy.save(trained.model.to_arrays())
    version = ModelVersion(
        turbine_id=turbine.id,
        trained_from=periods[0][0],
        trained_until=periods[-1][1],
        periods=_as_json(periods),
        sensors=trained.columns[: trained.model.inputs],
        columns=trained.columns,
        dropped=trained.dropped,
        settings=settings,
        validation=asdict(trained.validation),
        digest=hashlib.sha256(arrays).hexdigest(),
        arrays=arrays,
    )
    earlier = models.list_versions(session, turbine)
    for other in earlier:
        if (other.digest, other.periods, other.columns) == (version.digest, version.periods, version.columns):
            return models.activate(session, turbine, other.number)
    version.number = earlier[0].number + 1 if earlier else 1
    session.add(version)
    session.flush()
    return models.activate(session, turbine, version.number)
