"""What a power curve costs that has always been lower than its peers'. The ledger takes it for the turbine's own."""

import numpy as np
from sqlalchemy.orm import Session

from app.analysis.peers.parameters import PARAMETERS
from app.analysis.production.ledger import MWH_PER_KW
from app.analysis.production.potential import rated_power
from app.grid import step_at
from app.ledger.account import Account, read_rows


def standing_shortfalls(session: Session, account: Account) -> dict[int, float]:
    """By turbine id: the further MWh that it would have made with its peers' curve, up to its rated power."""
    shortfalls = {}
    for key, turbine in account.turbines.items():
        if turbine.power_against_peers is None or turbine.first_stamp is None or turbine.last_stamp is None:
            continue
        first, stop = (
            step_at(max(account.start, turbine.first_stamp)),
            step_at(min(account.end, turbine.last_stamp)),
        )
        power = np.nan_to_num(read_rows(session, key, range(first, max(stop, first)))["power"]).clip(min=0)
        if rated := rated_power(power, turbine.rated_power_kw):
            shortfalls[key] = (
                float(missing_power(power, rated, turbine.power_against_peers).sum()) * MWH_PER_KW
            )
    return shortfalls


def missing_power(power: np.ndarray, rated: float, percent: float) -> np.ndarray:
    """The percentage was measured at part load. Above that the curves close in, and they meet at rated power."""
    part_load = PARAMETERS.part_load[1] * rated
    knee = part_load * (1 + percent / 100)
    return np.interp(power, [0, knee, rated], [0, part_load - knee, 0])


def shortfall_notes(account: Account, shortfalls: dict[int, float]) -> list[str]:
    return [
        f"{turbine.name}'s power curve has always been {-(turbine.power_against_peers or 0):.1f} % under its peers'. "
        f"That cost about {mwh:,.0f} MWh, which is no part of the losses above."
        for key, mwh in shortfalls.items()
        if (turbine := account.turbines[key])
    ]
