"""What a turbine's neighbours show of a period's wind: how much it was worth, and their power curve in it."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy.orm import Session

from app.analysis.production import potential
from app.analysis.production.potential import FreeRunning, PowerCurve
from app.fleet.geography import weather_neighbours
from app.fleet.tables import Farm, Turbine
from app.ledger.accounting import reference_rows
from app.ledger.months import open_ledger
from app.ledger.sensors import read_readings


class PeerCurves:
    """Reads each turbine of a farm once, however many others it is a neighbour of."""

    def __init__(self, session: Session, farm: Farm) -> None:
        self._session, self.ledger = session, open_ledger(session, farm)
        self._rows: dict[tuple[int, range], FreeRunning] = {}
        self._curves: dict[int, PowerCurve | None] = {}

    def wind_factors(self, turbine: Turbine, steps: range) -> np.ndarray:
        """Return for each step the factor on the wind speed that puts the neighbours on their usual curves.

        Those are the curves of the farm's latest reference year, so that all periods have the same measure.
        """
        evidence = []
        for peer in self._peers(turbine) if steps else ():
            if (curve := self._curve(peer)) is not None and len(curve.speeds):
                rows = self._free_running(peer, steps)
                evidence.append(potential.air_evidence(rows, curve, potential.reference_load(rows, curve)))
        return potential.in_todays_air(np.ones(len(steps)), evidence)

    def free_running(self, turbine: Turbine, steps: range) -> Sequence[FreeRunning]:
        """Return the rows of those neighbours that have about the turbine's rated power."""
        own, alike = self._curve(turbine) if turbine.id in self.ledger.sensors else None, []
        for peer in self._peers(turbine) if steps else ():
            curve = self._curve(peer)
            if curve is not None and (own is None or abs(curve.rated / own.rated - 1) < 0.1):
                alike.append(self._free_running(peer, steps))
        return alike

    def _peers(self, turbine: Turbine) -> list[Turbine]:
        metered = [each for each in self.ledger.turbines if each.id in self.ledger.sensors]
        return weather_neighbours(turbine, metered) if turbine.id in self.ledger.sensors else []

    def _curve(self, turbine: Turbine) -> PowerCurve | None:
        if turbine.id not in self._curves:
            rows = reference_rows(
                self._session, turbine, self.ledger.sensors[turbine.id], self.ledger.months[-1]
            )
            self._curves[turbine.id] = potential.learn_curve(rows.free_running(0), rows.stated_rated)
        return self._curves[turbine.id]

    def _free_running(self, turbine: Turbine, steps: range) -> FreeRunning:
        if (turbine.id, steps) not in self._rows:
            readings = read_readings(self._session, turbine, self.ledger.sensors[turbine.id], steps)
            self._rows[turbine.id, steps] = readings.rows.free_running(0)
        return self._rows[turbine.id, steps]
