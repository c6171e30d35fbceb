"""The scored turbines around one, with their summaries."""

from collections.abc import Iterable
from functools import partial

from cachetools import LRUCache, cached
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.tables import ScoringMark
from app.analysis.blocks import BLOCKS_PER_DAY
from app.analysis.detection.detector import Record
from app.analysis.fitted_models import FittedModels
from app.fleet.geography import weather_neighbours
from app.fleet.tables import Farm, Turbine
from app.monitoring.scoring.summaries import read_blocks
from app.monitoring.training.fits import read_fits

# Four years of forty turbines, which are the rows of a farm on either side of the one that is being reviewed.
_BLOCKS_KEPT = 40 * 4 * 365 * BLOCKS_PER_DAY


def neighbours_of(
    session: Session, farm: Farm, turbine: Turbine, first: int, stop: int
) -> list[Record[FittedModels]]:
    """The nearest that have been scored, with their blocks from `first` up to `stop`."""
    return Neighbourhood(session, farm.id).around(turbine, first, stop)


class Neighbourhood:
    """A farm's scored turbines. What several reviews need of one is read once."""

    def __init__(self, session: Session, farm_id: int) -> None:
        self._session = session
        own = select(Turbine, ScoringMark.model_id).outerjoin(ScoringMark).where(Turbine.farm_id == farm_id)
        self._models = {turbine: model for turbine, model in session.execute(own.order_by(Turbine.name))}  # noqa: C416
        self._nearest_to: dict[int, list[Turbine]] = {}
        self._known: dict[int, FittedModels | None] = {}
        self.blocks = cached(LRUCache(_BLOCKS_KEPT, len))(partial(read_blocks, session))

    def prepare(self, turbines: Iterable[Turbine]) -> None:
        wanted = {self._models[other] for turbine in turbines for other in self._nearest(turbine)}
        if wanted := wanted - self._known.keys():
            fits = read_fits(self._session, wanted)
            self._known |= dict.fromkeys(wanted) | {each: fit.models for each, fit in fits.items()}

    def around(self, turbine: Turbine, first: int, stop: int) -> list[Record[FittedModels]]:
        self.prepare([turbine])
        return [
            Record(known, self.blocks(other.id, first, stop))
            for other in self._nearest(turbine)
            if (known := self._known[self._models[other]]) is not None
        ]

    def _nearest(self, turbine: Turbine) -> list[Turbine]:
        if turbine.id not in self._nearest_to:
            scored = [each for each, model_id in self._models.items() if model_id or each.id == turbine.id]
            self._nearest_to[turbine.id] = weather_neighbours(turbine, scored)
        return self._nearest_to[turbine.id]
