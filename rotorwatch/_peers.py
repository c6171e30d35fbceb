"""Comparing turbines with each other."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from app.alerts.parts import located
from app.analysis.peers.comparing import compare
from app.analysis.peers.hours import hourly
from app.analysis.peers.parameters import PARAMETERS
from app.analysis.peers.results import PeerFinding
from app.errors import NotEnoughDataError
from app.monitoring.training.reading import primary_sensors
from rotorwatch._signals import on_grid, traits_of


def peers(turbines: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """How turbines of one type and site differ from each other, the gravest first. `turbines` is what `read` gives."""
    hours, stamps = {}, []
    for name, signals in turbines.items():
        traits = traits_of(signals := on_grid(signals))
        stamps += [signals.index[0], signals.index[-1]]
        try:
            hours[name] = hourly(
                signals, traits, primary_sensors(signals, traits), np.zeros(len(signals), np.uint8)
            )
        except NotEnoughDataError as error:
            raise NotEnoughDataError(f"{name} cannot be compared. {error}") from None
    if len(hours) < PARAMETERS.least_turbines:
        raise NotEnoughDataError("There are too few peers to tell: that takes three turbines of one type.")
    result = compare([hours], dict.fromkeys(hours, 0), hours, (min(stamps), max(stamps)), located)
    if not result.quantities:
        raise NotEnoughDataError(f"No turbine could be compared. {next(iter(result.not_compared.values()))}")
    rows = [each.model_dump() | {"kind": str(each.kind)} for each in result.findings]
    return pd.DataFrame(rows, columns=list(PeerFinding.model_fields))
