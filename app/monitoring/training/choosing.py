"""Training without dates: Rotorwatch chooses the reference, and reviews the whole history with it."""

from datetime import datetime
from typing import Any

from sqlalchemy.orm import Session

from app.analysis.peers.choosing import choose_reference
from app.analysis.peers.results import Departure
from app.database.connection import Database
from app.errors import NotEnoughDataError
from app.fleet.farms import turbine_by_id
from app.fleet.tables import Turbine
from app.monitoring.peers.comparison import read_departures, update_comparison
from app.monitoring.tables import ModelVersion
from app.monitoring.training.models import learned_periods
from app.monitoring.training.reading import MAX_HISTORY, latest
from app.monitoring.training.reference import list_periods
from app.monitoring.training.train import Choice, train_turbine
from app.vocabulary import STEP


def train_on_choice(
    database: Database,
    turbine_id: int,
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    **options: Any,
) -> ModelVersion:
    """Train on the range, else on the user's reference periods, else on periods of our choice.

    The other options are `train_turbine`'s.
    """
    with database.reading() as session:
        turbine = turbine_by_id(session, turbine_id)
        is_given = start or end or list_periods(session, turbine)
    if is_given or turbine.first_stamp is None or turbine.last_stamp is None:
        return train_turbine(database, turbine_id, start=start, end=end, **options)
    until = turbine.last_stamp + STEP
    history = max(turbine.first_stamp, until - MAX_HISTORY), until
    departures = update_comparison(database, turbine.farm_id, at_once=False).departures
    periods, left_out = choose_reference(
        history, [each for each in departures if each.turbine == turbine.name]
    )
    try:
        return train_turbine(
            database, turbine_id, choice=Choice(history, latest(periods), left_out), **options
        )
    except NotEnoughDataError:  # a young turbine needs all that it has
        return train_turbine(database, turbine_id, choice=Choice(history, latest([history]), []), **options)


def doubts_about(session: Session, turbine: Turbine, version: ModelVersion) -> list[Departure]:
    """The harmful departures that a model has learned from, by the farm's last comparison."""
    periods = learned_periods(version)
    return [
        each
        for each in read_departures(session, turbine.farm_id)
        if each.turbine == turbine.name
        and each.is_harmful
        and any(start < each.end and each.start < end for start, end in periods)
    ]
