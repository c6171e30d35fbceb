"""Energy and availability from a ledger's sums, after the categories of IEC 61400-26-1."""

from dataclasses import dataclass

import numpy as np

from app.analysis.production.categories import Basis, Loss
from app.analysis.units import HOURS_PER_ROW
from app.vocabulary import LossCategory

# The technical view holds against a turbine only what lies with the turbine. A stop without a known cause does.
_OWN_LOSSES = [
    Loss.FORCED_OUTAGE,
    Loss.CORRECTIVE_ACTION,
    Loss.UNEXPLAINED,
    Loss.DERATING,
    Loss.UNDERPERFORMANCE,
]
_EXCLUDED_TIME = [Loss.MAINTENANCE, Loss.SUSPENDED, Loss.FORCE_MAJEURE]


@dataclass(frozen=True)
class Figures:
    """Shares are from 0 to 1, and None where there is nothing to take a share of."""

    produced_mwh: float
    potential_mwh: float
    lost_mwh: dict[LossCategory, float]
    total_lost_mwh: float
    lost_money: float | None
    time_availability: float | None
    production_availability: float | None
    technical_time_availability: float | None
    technical_production_availability: float | None
    data_availability: float | None
    stopped_hours: dict[LossCategory, float]
    unknown_hours: float  # neither available nor lost
    potential_hours: dict[str, float]  # by where the potential comes from
    doubtful_hours: float  # of rows that repeat the one before, or hold an impossible power
    doubtful_mwh: float  # the part of `produced_mwh` in those rows
    mean_wind_speed: float | None  # m/s


def figures_of(sums: np.void, spells: np.ndarray, *, rows: int, price: float | None = None) -> Figures:
    """Turn `SUMS` and spells into figures. `rows` is the number of steps in the period, times its turbines."""
    lost, stopped = (
        np.bincount(spells["category"], spells[of], len(Loss)) for of in ("lost", "stopped_rows")
    )
    produced, total, judged = float(sums["produced"]), float(lost.sum()), float(sums["judged_rows"])
    delivered = max(produced, 0)  # a turbine that stands draws a little
    counted = judged - stopped[_EXCLUDED_TIME].sum()
    return Figures(
        produced_mwh=produced,
        potential_mwh=produced + total,
        lost_mwh=_by_category(lost),
        total_lost_mwh=total,
        lost_money=None if price is None else total * price,
        time_availability=_share(judged - stopped.sum(), judged),
        production_availability=_share(delivered, delivered + total),
        technical_time_availability=_share(counted - stopped[_OWN_LOSSES].sum(), counted),
        technical_production_availability=_share(delivered, delivered + lost[_OWN_LOSSES].sum()),
        data_availability=_share(sums["basis_rows"][Basis.NO_DATA + 1 :].sum(), rows),
        stopped_hours=_by_category(stopped * HOURS_PER_ROW),
        unknown_hours=max(rows - judged, 0) * HOURS_PER_ROW,
        potential_hours={
            basis.name.lower(): float(sums["basis_rows"][basis]) * HOURS_PER_ROW
            for basis in Basis
            if basis is not Basis.NO_DATA
        },
        doubtful_hours=float(sums["doubtful_rows"]) * HOURS_PER_ROW,
        doubtful_mwh=float(sums["doubtful"]),
        mean_wind_speed=float(sums["wind"] / sums["wind_rows"]) if sums["wind_rows"] else None,
    )


def _by_category(values: np.ndarray) -> dict[LossCategory, float]:
    return {category: float(values[Loss[category.name]]) for category in LossCategory}


def _share(part: float, whole: float) -> float | None:
    return min(float(part / whole), 1.0) if whole > 0 else None
