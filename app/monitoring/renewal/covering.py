"""A new turbine's first version, which watches it from its first row."""

from collections.abc import Collection
from datetime import datetime, timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.analysis.autoencoder.preparation import UNMODELLED_ROLES
from app.analysis.cover import borrowed_model, fit_plain, plain_model, untrained_only
from app.analysis.fitted_models import FittedModels
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.normal_behaviour.model import TurbineModel
from app.database.connection import Database
from app.fleet.tables import Farm, Turbine
from app.monitoring.renewal.lenders import Lender, lenders_to
from app.monitoring.tables import ModelVersion, Origin
from app.monitoring.training.fits import Fit, store_fit
from app.monitoring.training.models import FarmSensors, frozen_traits, next_look
from app.monitoring.training.reading import primary_sensors, read_reference
from app.monitoring.training.sources import Sources
from app.monitoring.training.train import NOTHING_LEARNED, add_version
from app.vocabulary import STEP

_FIRST_HOUR = 6 * STEP


def new_turbines(
    session: Session, *, younger_than: timedelta, among: Collection[int] | None = None
) -> list[Turbine]:
    """Those that have never had a model, and have either little history or joined their peers late.

    Any other has a history for a person to have reviewed.
    """
    query = (
        select(Turbine)
        .join(Farm)
        .where(
            Farm.adapts,
            Turbine.last_stamp.is_not(None),
            ~select(ModelVersion.id).filter_by(turbine_id=Turbine.id).exists(),
        )
    )
    turbines = session.scalars(
        (query if among is None else query.where(Turbine.id.in_(among))).order_by(Turbine.id)
    ).all()
    modelled = (
        set(session.scalars(select(Turbine.farm_id).join(ModelVersion).distinct())) if turbines else set()
    )
    return [
        each
        for each in turbines
        if each.first_stamp
        and each.last_stamp
        and (
            each.last_stamp - each.first_stamp < younger_than
            or ((each.farm_id in modelled or each.peer_group) and lenders_to(session, each, each.first_stamp))
        )
    ]


def cover_turbine(database: Database, turbine_id: int, *, since: datetime | None = None) -> None:
    """Give a turbine a peer's models or plain checks: its first version, or else another from `since` on."""
    with database.reading() as session:
        if (turbine := session.get(Turbine, turbine_id)) is None or turbine.first_stamp is None:
            return
        start, sensors = since or turbine.first_stamp, FarmSensors.read(session, turbine.farm_id)
        rows = read_reference(session, turbine, [(start, start + _FIRST_HOUR)], keep_failures=True)
        traits, reporting = dict(rows.traits), set(rows.signals.columns[rows.signals.notna().any()])
        lender = next(iter(lenders_to(session, turbine, turbine.first_stamp)), None)
        version = ModelVersion(
            turbine_id=turbine_id, trained_from=start, trained_until=start, periods=[], dropped={}, settings={},
            validation=NOTHING_LEARNED, traits=frozen_traits(traits), farm_slots=sensors.slots,
            renews_at=next_look(start, is_settled=False),
        )  # fmt: skip
        if lender is not None:
            model, fitted = _borrow(version, lender, reporting)
        else:
            primary = primary_sensors(rows.signals.fillna(0), traits)
            watched = {
                name: each
                for name, each in traits.items()
                if name in primary.values() or not (each.role in UNMODELLED_ROLES or name in rows.excluded)
            }
            if not watched:
                return
            model = plain_model(watched, primary, reporting)
            fitted = fit_plain(Setup(model, list(watched), traits))
            version.origin, version.columns = Origin.PLAIN, list(watched)
            version.reason = "It was new, and no peer had a model to lend."
        fingerprint = sensors.fit_fingerprint(sensors.slots, turbine.rated_power_kw)
    with database.writing() as session:
        turbine = session.get(Turbine, turbine_id, with_for_update={"key_share": True})
        own = select(ModelVersion.id).filter_by(turbine_id=turbine_id)
        is_still_due = (
            session.scalar(own.filter_by(active=True, renews_at=since))
            if since
            else not session.scalar(own.limit(1))
        )
        if turbine is not None and is_still_due:
            store_fit(session, add_version(session, turbine, version, model), Fit(fitted, fingerprint))


def _borrow(
    version: ModelVersion, lender: Lender, reporting: Collection[str]
) -> tuple[TurbineModel, FittedModels]:
    loaded, fit = lender.context.loaded, lender.context.fit
    assert fit is not None
    version.origin, version.columns = Origin.BORROWED, list(loaded.columns)
    version.reason = f"It was new, and {lender.name} was the nearest peer with a model to lend."
    version.sources = Sources(lender.context.turbine.id, lender.periods).as_json()
    if loaded.version.trained_until > version.trained_until:  # what it finds until then is hindsight
        version.reviews_until = loaded.version.trained_until
    return borrowed_model(loaded.model, [name in reporting for name in loaded.columns]), untrained_only(
        fit.models
    )
