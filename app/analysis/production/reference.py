"""What a farm's turbines do when they run freely, and the losses of other rows measured against that."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from safetensors import numpy as safetensors

from app.analysis.production import potential
from app.analysis.production.caps import find_caps, may_be_held
from app.analysis.production.losses import Detected, Loss, Losses, Observed, PotentialPower, assign_losses
from app.analysis.production.parameters import PARAMETERS as P
from app.analysis.production.potential import FreeRunning, PowerCurve, ReferenceLoad, Transfer
from app.analysis.production.underperformance import shortfalls, usual_shortfalls


@dataclass(frozen=True)
class TurbineRows:
    observed: Observed
    sectors: np.ndarray  # (direction sensors, rows)
    stated_rated: float | None  # kW

    def free_running(self, compass: int) -> FreeRunning:
        power, logged = self.observed.power, self.observed.logged
        # A log calls waiting for wind a stop for the weather. The turbine's own curve tells the two apart later.
        free = (logged == Loss.NONE) | (np.isin(logged, (Loss.WEATHER, Loss.STANDBY)) & (power <= 0))
        sector = self.sectors[compass] if len(self.sectors) else np.full(len(power), P.sectors, np.uint8)
        return FreeRunning(np.where(free, np.maximum(power, 0), np.nan), self.observed.wind, sector)


@dataclass(frozen=True)
class TurbineReference:
    curve: PowerCurve
    compass: int  # which of its direction sensors tells where the wind comes from
    transfers: Mapping[int, Transfer]  # by neighbour


FarmRows = Mapping[int, TurbineRows]  # by turbine, all over the same steps
Reference = Mapping[int, TurbineReference]


def learn_reference(farm: FarmRows, known: Reference | None = None) -> Reference:
    """Learn each turbine's power curve and neighbour tables. `known` is only completed, as for a new turbine."""
    reference = dict(known or {})
    for key, rows in farm.items():
        if key not in reference or not len(reference[key].curve.speeds):
            compass = reference[key].compass if key in reference else _widest(rows.sectors)
            curve = potential.learn_curve(rows.free_running(compass), rows.stated_rated)
            if curve is not None and (key not in reference or len(curve.speeds)):
                transfers = reference[key].transfers if key in reference else {}
                reference[key] = TurbineReference(curve, compass, transfers)
    if len(reference) > 1 and (alone := [key for key, own in reference.items() if not own.transfers]):
        free_loads = _reference_loads(farm, reference)
        alike = _most_alike(free_loads)
        for key in alone:
            learned = {
                other: potential.learn_transfer(free_loads[key], free_loads[other]) for other in alike[key]
            }
            transfers = {other: transfer for other, transfer in learned.items() if transfer is not None}
            reference[key] = TurbineReference(reference[key].curve, reference[key].compass, transfers)
    return reference


def farm_losses(
    farm: FarmRows, reference: Reference, detected: Mapping[int, Detected] | None = None
) -> dict[int, Losses]:
    """Return the losses of each turbine's rows. `detected` has what the detectors found in them, by turbine."""
    reference = learn_reference(farm, reference)
    free_loads = _reference_loads(farm, reference)
    by_wind = {key: own.curve.at(farm[key].observed.wind) for key, own in reference.items()}
    usual = usual_shortfalls(
        {
            key: shortfalls(_unhindered(farm[key], by_wind[key], own.curve), by_wind[key], own.curve.rated)
            for key, own in reference.items()
        }
    )
    air = {
        key: potential.air_evidence(farm[key].free_running(own.compass), own.curve, free_loads[key])
        for key, own in reference.items()
    }
    losses = {}
    for key, rows in farm.items():
        nothing = np.full(len(rows.observed.power), np.nan)
        if (own := reference.get(key)) is None:  # it has never been seen to run
            untold = shortfalls(nothing, nothing, 1.0)
            losses[key] = assign_losses(
                rows.observed, PotentialPower(nothing, nothing, nothing, untold), rows.stated_rated or 1.0
            )
        else:
            neighbours = (
                potential.load_from_neighbours(own.transfers, free_loads, len(nothing)) * own.curve.rated
            )
            wind = potential.in_todays_air(rows.observed.wind, [air[other] for other in own.transfers])
            estimates = PotentialPower(neighbours, by_wind[key], own.curve.at(wind), usual[key])
            losses[key] = assign_losses(rows.observed, estimates, own.curve.rated, (detected or {}).get(key))
    return losses


def pack_reference(reference: Reference) -> bytes:
    arrays: dict[str, np.ndarray] = {}
    for key, own in reference.items():
        transfers = own.transfers.values()
        parts = {
            "facts": [own.curve.rated, own.compass],
            "curve": [own.curve.speeds, own.curve.powers],
            "neighbours": list(own.transfers),
            "excess": [each.excess for each in transfers],
            "weight": [each.weight for each in transfers],
        }
        arrays |= {f"{key}.{name}": np.array(part) for name, part in parts.items()}
    return safetensors.save(arrays)


def unpack_reference(packed: bytes) -> Reference:
    arrays = safetensors.load(packed)
    reference = {}
    for key in sorted({int(name.partition(".")[0]) for name in arrays}):
        rated, compass = arrays[f"{key}.facts"]
        transfers = map(Transfer, arrays[f"{key}.excess"], arrays[f"{key}.weight"])
        reference[key] = TurbineReference(
            PowerCurve(float(rated), *arrays[f"{key}.curve"]),
            int(compass),
            dict(zip(arrays[f"{key}.neighbours"].tolist(), transfers, strict=True)),
        )
    return reference


def _unhindered(rows: TurbineRows, expected: np.ndarray, curve: PowerCurve) -> np.ndarray:
    power = np.where(rows.observed.logged == Loss.NONE, rows.observed.power, np.nan)
    return np.where(
        may_be_held(power, expected, find_caps(power, expected, curve.rated), curve.rated), np.nan, power
    )


def _widest(sectors: np.ndarray) -> int:
    """Return the direction sensor that visits most sectors. A vane on the nacelle stays in one or two."""
    counts = [np.bincount(each, minlength=P.sectors + 1)[: P.sectors] for each in sectors]
    return int(np.argmax([np.sqrt(each).sum() for each in counts])) if counts else 0


def _reference_loads(farm: FarmRows, reference: Reference) -> dict[int, ReferenceLoad]:
    return {
        key: potential.reference_load(farm[key].free_running(own.compass), own.curve)
        for key, own in reference.items()
    }


def _most_alike(free_loads: Mapping[int, ReferenceLoad]) -> dict[int, list[int]]:
    """Return for each turbine those whose load differs least. That needs no coordinates, and allows for terrain."""
    keys, loads = list(free_loads), np.array([each.load for each in free_loads.values()])
    seen = np.isfinite(loads).astype(np.float32)
    loads = np.nan_to_num(loads, copy=False)
    shared, squares = seen @ seen.T, loads**2 @ seen.T
    distance = (squares + squares.T - 2 * loads @ loads.T) / np.maximum(shared, 1)
    distance[shared < P.min_pair_rows] = np.inf
    np.fill_diagonal(distance, np.inf)
    return {
        key: [keys[other] for other in np.argsort(row, kind="stable")[: P.neighbours] if row[other] < np.inf]
        for key, row in zip(keys, distance, strict=True)
    }
