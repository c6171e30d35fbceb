"""The checks of an import that need more than one table: what they found, warn of, or must ask."""

from collections.abc import Sequence

import numpy as np

from app.fleet.farms import name_key
from app.fleet.geography import is_located
from app.fleet.store.tile_store import Tally
from app.fleet.tables import Farm, Sensor, Turbine
from app.imports.staging import Staged
from app.ingest.checks.power_curve import CurveCheck
from app.ingest.checks.sites import describe_strays
from app.ingest.messages import Advice, AdvisedError, listed, quoted

_MOST_STRAYS = 10


class FarmChecks:
    """Gathers the sentences for one import's report."""

    def __init__(self, farm: Farm, staged: Staged) -> None:
        self._farm, self._staged = farm, staged
        self.checked: list[str] = []
        self.warnings = [warning for file in staged.files for warning in file.warnings]

    def check_positions(self, turbines: Sequence[Turbine]) -> None:
        """Warn of turbines that stand far from the others, if the import has a layout."""
        located = [turbine for turbine in turbines if is_located(turbine)]
        if self._staged.layouts and len(located) > 1:
            degrees = np.array([(turbine.latitude, turbine.longitude) for turbine in located])
            strays = list(describe_strays([turbine.name for turbine in located], degrees))
            self.warnings += strays[:_MOST_STRAYS]
            self.checked += (
                [] if strays else [f"The {len(located)} turbines with a position stand near each other."]
            )

    def check_overlap(self, turbine: Turbine, tally: Tally) -> None:
        """Warn if files that were given one turbine's name hold different values for the same times."""
        if tally.rows <= 2 or tally.conflicts <= 0.5 * tally.rows * len(tally.first_steps):
            return
        unnamed = [
            file.name
            for file, census in self._staged.censuses
            if file.turbine_from_name and name_key(turbine.name) in map(name_key, census.names)
        ]
        if len(unnamed) > 1:
            self.warnings.append(
                f"{listed(unnamed)} were all taken for turbine {quoted(turbine.name)}, but hold different values for "
                "the same times. If they are several turbines, import each file with its turbine's name."
            )

    def take_curve(self, curve: CurveCheck, sensors: Sequence[Sensor]) -> None:
        """Report the power curve. Ask if several columns of a first file fit it, and no name is understood."""
        self.checked += filter(None, [curve.checked])
        if curve.doubt is None:
            return
        staged = self._staged
        is_told = self._farm.descriptions or any(file.statement for file in staged.files)
        is_first_file = len(staged.new_sensors) == len(sensors) and staged.gridded_turbines
        if curve.is_open and is_first_file and not is_told and not any(each.unit for each in sensors):
            raise AdvisedError(
                curve.doubt.fact, *curve.doubt.advice, Advice("kind", ("signals",), "To choose later")
            )
        # A feed's sensors are judged again and again in their first week, and each warning lists its push as an import.
        sentences = self.warnings if staged.new_sensors or staged.gridded_turbines else self.checked
        sentences.append(curve.doubt.fact + " Choose by setting the sensor's role." * curve.is_open)
