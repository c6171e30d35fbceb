"""Training a turbine's models from what is stored, and keeping them as a version."""

import hashlib
from dataclasses import asdict, dataclass
from datetime import datetime, timedelta

import numpy as np
import safetensors.numpy
from sqlalchemy import false, func, or_, select
from sqlalchemy.orm import Session

from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.normal_behaviour.model import TurbineModel
from app.analysis.normal_behaviour.operation import ABSENT, producing_rows
from app.analysis.normal_behaviour.training import MIN_ROWS, Reference, Validation, learn_model
from app.analysis.peers.results import Departure
from app.database.connection import Database
from app.errors import NotEnoughDataError
from app.fleet.farms import turbine_by_id
from app.fleet.sensors import computed_inputs
from app.fleet.tables import SignalTile, Turbine
from app.monitoring.sensor_models.learning import learn_set
from app.monitoring.sensor_models.opinion import update_second_opinions
from app.monitoring.sensor_models.tables import SensorModelSet
from app.monitoring.sensor_models.virtual_sensors import list_virtual_sensors
from app.monitoring.tables import COVERS, ModelVersion, Origin, TurbineDay
from app.monitoring.threads import single_threaded
from app.monitoring.training import models
from app.monitoring.training.fits import Fit, new_fit, store_fit
from app.monitoring.training.open_warnings import Warned, leaving_out, warned_periods, without_broken_sensors
from app.monitoring.training.reading import read_reference, training_periods
from app.monitoring.training.reference import Period
from app.monitoring.training.sources import Sources
from app.times import format_time, require_order
from app.vocabulary import STEP, STEPS_PER_DAY, SensorRole

NOTHING_LEARNED = asdict(Validation(0, 0, 0.0, 0.0, 0.0, "", 0.0, {}, {}))
_SHORT = timedelta(days=3)  # of a warning, such as a runaway bearing, that is never worth learning
_ENOUGH_ROWS = 2 * MIN_ROWS  # producing rows, of which starts and curtailment take some


@dataclass(frozen=True)
class Choice:
    """Reference periods that Rotorwatch has chosen. The whole `history` is scored, unless it has been before."""

    history: Period
    periods: list[Period]
    left_out: list[Departure]


@dataclass(frozen=True)
class Candidate:
    """A trained version that is not stored yet."""

    version: ModelVersion
    setup: Setup
    fit: Fit
    sensor_models: SensorModelSet
    stored_rows: int = 0  # of its periods, when training began


def train_turbine(
    database: Database,
    turbine_id: int,
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    seed: int = 0,
    search_trials: int = 0,
    keep_failures: bool = False,
    choice: Choice | None = None,
) -> ModelVersion:
    """Train and activate. Without a range or a choice, use the turbine's reference periods, or else its last two years.

    The same data and seed give the same model, and then the version that already holds it is returned.
    """
    require_order(start, end)
    with database.reading() as session:
        periods = (
            choice.periods
            if choice
            else training_periods(session, turbine_by_id(session, turbine_id), start, end)
        )
    candidate = learn_candidate(
        database,
        turbine_id,
        periods,
        seed=seed,
        search_trials=search_trials,
        keep_failures=keep_failures,
        also_hindsight=choice is None,
    )
    with database.writing() as session:
        turbine = turbine_by_id(session, turbine_id)
        known = set(session.scalars(select(ModelVersion.id).filter_by(turbine_id=turbine_id)))
        version = store_candidate(session, turbine, candidate)
        version.origin, version.reason, version.renews_at = Origin.ASKED, "", None
        version.reviews_from = _first_to_review(session, version, choice.history[0]) if choice else None
        version.reviews_until = choice.history[1] if choice else None
        version.departures = [each.model_dump(mode="json") for each in choice.left_out] if choice else []
        if choice and choice.history[1] - version.trained_from < models.ALL_SEASONS:
            version.renews_at = models.next_look(choice.history[1], is_settled=True)
    if version.id in known:  # training hands back a stored version when only the virtual sensors have changed
        update_second_opinions(database, turbine_id, renew=True)
    return version


def learn_candidate(
    database: Database,
    turbine_id: int,
    periods: list[Period],
    *,
    seed: int = 0,
    search_trials: int = 0,
    keep_failures: bool = False,
    also_hindsight: bool = True,
    sources: Sources | None = None,
) -> Candidate:
    """Train all of a turbine's models on these periods, without the time under its warnings. Nothing is stored."""
    sources = sources or Sources()
    with database.reading() as session:
        turbine = turbine_by_id(session, turbine_id)
        stored_rows = _stored_rows(session, turbine, periods)
        own, lent = (
            read_reference(session, turbine, periods, keep_failures=keep_failures),
            sources.read_lent(session),
        )
        warned = (
            [] if keep_failures else warned_periods(session, turbine, periods, also_hindsight=also_hindsight)
        )
        sensors = models.FarmSensors.read(session, turbine.farm_id)
        sums = {virtual.name: virtual.parts for virtual in list_virtual_sensors(session, turbine.farm_id)}
        computed = computed_inputs(session, turbine.farm_id)
    reference = sources.joined(lent, without_broken_sensors(own, warned))
    # Lasting heat that has been taken off need not cost the other sensors a season.
    levelled = {name for each in sources.corrections if each.of_departure for name in each.levels}
    warned = [each for each in warned if not (each.broken or levelled.intersection(each.drifting[:1]))]
    warned = _to_leave_out(reference, warned)
    reference = leaving_out(reference, [each.period for each in warned])
    try:
        with single_threaded():
            trained = learn_model(reference, seed=seed, search_trials=search_trials)
            normal = reference.signals[trained.learned_rows]
            sensor_models = learn_set(
                normal, traits=reference.traits, sums=sums, excluded=reference.excluded, computed=computed
            )
            setup = Setup(trained.model, trained.columns, reference.traits, turbine.rated_power_kw)
            fit = new_fit(setup, reference, sensors.fit_fingerprint(sensors.slots, turbine.rated_power_kw))
    except NotEnoughDataError as error:
        raise NotEnoughDataError(f"{turbine.name}: {error}{_left_out(reference, warned)}") from None
    settings = {"seed": seed, "keep_failures": keep_failures, **asdict(trained.recipe)}
    settings |= {"under_warnings": _as_json([each.period for each in warned])} if warned else {}
    version = ModelVersion(
        turbine_id=turbine_id,
        trained_from=periods[0][0],
        trained_until=periods[-1][1],
        periods=_as_json(periods),
        columns=trained.columns,
        dropped=trained.dropped,
        settings=settings,
        validation=asdict(trained.validation),
        traits=models.frozen_traits(reference.traits),
        farm_slots=sensors.slots,
        sources=sources.as_json(),
    )
    return Candidate(version, fit.models.applied_to(setup), fit, sensor_models, stored_rows)


def store_candidate(session: Session, turbine: Turbine, candidate: Candidate) -> ModelVersion:
    """Store and activate it. A version that holds the same model already is activated instead."""
    session.refresh(turbine, with_for_update={"key_share": True})
    if _stored_rows(session, turbine, models.periods_of(candidate.version.periods)) < candidate.stored_rows:
        raise NotEnoughDataError(
            f"Signals of {turbine.name} were deleted while a model was learning from them, "
            "so that model is not used. Train again."
        )
    version = add_version(session, turbine, candidate.version, candidate.setup.model)
    version.traits, version.farm_slots = candidate.version.traits, candidate.version.farm_slots
    candidate.sensor_models.model_id = version.id
    session.merge(candidate.sensor_models)
    store_fit(session, version, candidate.fit)
    return version


def add_version(
    session: Session, turbine: Turbine, version: ModelVersion, model: TurbineModel
) -> ModelVersion:
    """Give it the model and the next number, and activate it. If another holds the same, return that one."""
    session.refresh(turbine, with_for_update={"key_share": True})
    version.arrays, version.sensors = (
        safetensors.numpy.save(model.to_arrays()),
        version.columns[: model.inputs],
    )
    version.digest = hashlib.sha256(version.arrays).hexdigest()
    earlier = models.list_versions(session, turbine)
    for other in earlier:
        if _identity(other) == _identity(version):
            return models.activate(session, turbine, other.number)
    version.number = earlier[0].number + 1 if earlier else 1
    session.add(version)
    session.flush()
    return models.activate(session, turbine, version.number)


def _stored_rows(session: Session, turbine: Turbine, periods: list[Period]) -> int:
    """Summed over the tiles of their days. Live and late rows add to it, and only deleting takes from it."""
    days = (SignalTile.day.between(start.date(), (end - STEP).date()) for start, end in periods)
    return (
        session.scalar(
            select(func.sum(SignalTile.rows)).filter_by(turbine_id=turbine.id).where(or_(false(), *days))
        )
        or 0
    )


def _identity(version: ModelVersion) -> tuple[object, ...]:
    return version.digest, version.periods, version.columns, version.trained_until


def _first_to_review(session: Session, version: ModelVersion, first: datetime) -> datetime:
    """A history is reviewed once. A later model goes on from its reference, so that earlier alerts stay as they are."""
    days = select(func.min(TurbineDay.day)).filter_by(turbine_id=version.turbine_id).join(ModelVersion)
    scored = session.scalar(days.where(ModelVersion.origin.not_in(COVERS)))
    return first if scored is None or scored > first.date() else version.scores_from


def _to_leave_out(reference: Reference, warned: list[Warned]) -> list[Warned]:
    """All, unless too little would be left. Then only those that still fire, and short ones."""
    if not warned:
        return []
    signals, power = reference.signals, reference.primary.get(SensorRole.POWER)
    column = ABSENT if power is None else signals.columns.get_loc(power)
    producing = producing_rows(signals.to_numpy(np.float64), reference.modes, column)
    left = producing & leaving_out(reference, [each.period for each in warned]).normal
    return (
        warned
        if left.sum() >= _ENOUGH_ROWS
        else [each for each in warned if each.is_firing or each.period[1] - each.period[0] <= _SHORT]
    )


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
