"""The next version of a young model: from the rows that have come since, and a peer's for the other seasons."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from sqlalchemy.orm import Session

from app.alerts.tables import ScoringMark
from app.analysis.blocks import BLOCK_STEPS, Blocks
from app.analysis.judging.problems import settled_blocks
from app.analysis.normal_behaviour.training import Reference
from app.analysis.renewing import Correction, differences_from, lasting_only, objection_to, without_departures
from app.database.connection import Database
from app.errors import NotEnoughDataError
from app.fleet.farms import turbine_by_id
from app.fleet.tables import Turbine
from app.grid import step_at
from app.monitoring.renewal.lenders import lenders_to
from app.monitoring.scoring.contexts import ScoringContext, read_contexts
from app.monitoring.scoring.neighbourhood import Neighbourhood
from app.monitoring.tables import ModelVersion, Origin
from app.monitoring.threads import single_threaded
from app.monitoring.training.models import (
    ALL_SEASONS,
    active_version,
    next_look,
    periods_of,
    require_active_version,
)
from app.monitoring.training.open_warnings import leaving_out, warned_periods, without_broken_sensors
from app.monitoring.training.reading import latest, read_reference
from app.monitoring.training.reference import Period
from app.monitoring.training.sources import Sources
from app.monitoring.training.train import learn_candidate, store_candidate
from app.vocabulary import STEPS_PER_DAY, SensorRole

SETTLING = timedelta(days=28)  # of its own rows, after which a turbine's level against its peer's is fixed
_RECENT = timedelta(days=14)
_LEAST_OWN_ROWS = 2 * STEPS_PER_DAY  # of production, to adapt a peer's rows by


@dataclass(frozen=True)
class _Plan:
    periods: list[Period]
    sources: Sources
    lender: str  # its name, if one was chosen just now
    recent: Reference
    learned: Reference | None


def is_settled(version: ModelVersion) -> bool:
    """Whether later versions must keep to its level."""
    is_early = version.origin is Origin.ADAPTED and version.trained_until - version.trained_from < SETTLING
    return version.has_autoencoder and not is_early


def grow_model(database: Database, turbine_id: int, until: datetime, why: str) -> ModelVersion:
    """Train on the rows before `until`, and let the result take over there unless the active version is better.

    The turbine must have been scored that far. Raises `NotEnoughDataError` with the reason if none takes over.
    """
    with database.reading() as session, single_threaded():
        (old,) = read_contexts(session, [turbine_id])
        plan, version = _plan(session, old, until), old.loaded.version
    seed, keep_failures = version.settings.get("seed", 0), bool(version.settings.get("keep_failures"))
    candidate = learn_candidate(
        database, turbine_id, plan.periods, seed=seed, keep_failures=keep_failures, sources=plan.sources
    )
    if version.has_autoencoder:
        with single_threaded():
            if objection := objection_to(candidate.setup, old.setup, plan.recent, plan.learned):
                raise NotEnoughDataError(f"A new version was trained and not used, since {objection}.")
    with database.writing() as session:
        turbine = session.get_one(Turbine, turbine_id, with_for_update={"key_share": True})
        if (active := active_version(session, turbine)) is None or active.id != version.id:
            raise NotEnoughDataError("Another version has become active meanwhile.")
        new = store_candidate(session, turbine, candidate)
        new.origin = Origin.ADAPTED if plan.sources.lender_id else Origin.OWN
        lent = f" The rows of {plan.lender}, moved to this turbine's level, stand in for the other seasons."
        new.reason = why + lent * bool(plan.lender)
        new.renews_at = (
            next_look(until, is_settled=is_settled(new)) if until - new.trained_from < ALL_SEASONS else None
        )
        return new


def grow_as_proposed(database: Database, turbine_id: int) -> ModelVersion:
    """Add the scored days to a model whose period a person chose. From then on it grows by itself."""
    with database.reading() as session:
        version = require_active_version(session, turbine := turbine_by_id(session, turbine_id))
        mark = session.get(ScoringMark, turbine_id)
    until = mark and mark.model_id == version.id and mark.scored_until.replace(hour=0, minute=0)
    if not until or until <= version.trained_until:
        raise NotEnoughDataError(f"{turbine.name} has no scored days after those that its model has learned.")
    return grow_model(database, turbine_id, until, "A person asked for it to grow.")


def _plan(session: Session, old: ScoringContext, until: datetime) -> _Plan:
    turbine, version, neighbourhood = old.turbine, old.loaded.version, Neighbourhood(session, old.farm.id)
    *earlier, (last_start, _) = periods_of(version.periods) or [(version.trained_from, until)]
    periods = latest([*earlier, (last_start, until)])
    stop = settled_blocks(step_at(until))

    def around(since: datetime) -> list[Blocks]:
        return [each.blocks for each in neighbourhood.around(turbine, step_at(since) // BLOCK_STEPS, stop)]

    sources, lender, learned = Sources(), "", None
    if is_settled(version):
        own = neighbourhood.blocks(turbine.id, step_at(version.trained_until) // BLOCK_STEPS, stop)
        sources = Sources.of(version)
        warned = warned_periods(session, turbine, [(version.trained_until, until)], also_hindsight=True)
        alerted = {name for each in warned for name in each.drifting}
        departures = without_departures(old.setup, own, around(version.trained_until), alerted)
        sources = replace(sources, corrections=[*sources.corrections, *departures])
        learned = read_reference(
            session, turbine, [(max(last_start, version.trained_until - SETTLING), version.trained_until)]
        )
    warned = warned_periods(session, turbine, periods, also_hindsight=True)
    if until - periods[0][0] >= ALL_SEASONS:
        sources = Sources(
            corrections=lasting_only(sources.corrections, {name for each in warned for name in each.drifting})
        )
    elif sources.read_lent(session) is None:
        rows = without_broken_sensors(read_reference(session, turbine, periods), warned)
        rows = sources.joined(None, leaving_out(rows, [each.period for each in warned if not each.broken]))
        sources, lender = _with_lender(session, turbine, rows, sources, around(periods[0][0]))
    recent = read_reference(session, turbine, [(max(until - _RECENT, periods[0][0]), until)])
    return _Plan(periods, sources, lender, recent, learned)


def _with_lender(
    session: Session, turbine: Turbine, own: Reference, sources: Sources, neighbours: list[Blocks]
) -> tuple[Sources, str]:
    """With the rows of the peer that is most alike, if there is one. Also returns its name."""
    first, power = own.signals.index[0], own.primary.get(SensorRole.POWER)
    if power is None or (own.signals[power][own.normal] > 0).sum() < _LEAST_OWN_ROWS:
        return Sources(corrections=sources.corrections), ""
    tried = [
        (
            *differences_from(
                each.context.setup,
                read_reference(session, each.context.turbine, each.periods),
                own,
                neighbours,
            ),
            each,
        )
        for each in lenders_to(session, turbine, first)
    ]
    if not tried:
        return Sources(corrections=sources.corrections), ""
    levels, _, lender = min(tried, key=lambda each: each[1])
    # Earlier corrections are in the differences already, so they must leave the lender's rows alone.
    kept = [replace(each, first=max(each.first, step_at(first))) for each in sources.corrections]
    return Sources(
        lender.context.turbine.id, lender.periods, [*kept, Correction(0, step_at(first), levels)]
    ), lender.name
