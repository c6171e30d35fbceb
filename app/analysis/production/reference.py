"""What a farm's turbines do when they run freely, and the losses of other rows measured against that."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from safetensors import numpy as safetensors

from app.analysis.normal_behaviour.operation import is_among
from app.analysis.production import potential
from app.analysis.production.caps import find_caps, may_be_held
from app.analysis.production.categories import Loss, Observed
from app.analysis.production.icing import IceFreeCurve, learn_ice_free_curve
from app.analysis.production.losses import Detected, Losses, PotentialPower, assign_losses
from app.analysis.production.parameters import PARAMETERS as P
from app.analysis.production.potential import FreeRunning, PowerCurve, ReferenceLoad, Transfer
from app.analysis.production.underperformance import reaching, shortfalls, usual_shortfalls


@dataclass(frozen=True)
class TurbineRows:
    observed: Observed
    sectors: np.ndarray  # (direction sensors, rows)
    stated_rated: float | None  # kW

    def free_running(self, compass: int) -> FreeRunning:
        power, logged = self.observed.power, self.observed.logged
        # A log calls waiting for wind a stop for the weather. The turbine's own curve tells the two apart later.
        free = (logged == Loss.NONE) | (is_among(logged, (Loss.WEATHER, Loss.STANDBY)) & (power <= 0))
        sector = self.sectors[compass] if len(self.sectors) else np.full(len(power), P.sectors, np.uint8)
        return FreeRunning(np.where(free, np.maximum(power, 0), np.nan), self.observed.wind, sector)


@dataclass(frozen=True)
class TurbineReference:
    curve: PowerCurve
    compass: int  # which of its direction sensors tells where the wind comes from
    transfers: Mapping[int, Transfer]  # by neighbour
    ice_free: IceFreeCurve | None = None


FarmRows = Mapping[int, TurbineRows]  # by turbine, all over the same steps
Reference = Mapping[int, TurbineReference]


def learn_reference(farm: FarmRows, known: Reference | None = None) -> Reference:
    """Learn each turbine's power curve and neighbour tables. `known` is only completed, as for a new turbine."""
    reference = dict(known or {})
    for key, rows in farm.items():
        if key not in reference or not len(reference[key].curve.speeds):
            compass = reference[key].compass if key in reference else widest_compass(rows.sectors)
            curve = potential.learn_curve(free := rows.free_running(compass), rows.stated_rated)
            if curve is not None and (key not in reference or len(curve.speeds)):
                transfers = reference[key].transfers if key in reference else {}
                ice_free = learn_ice_free_curve(free.power, free.wind, rows.observed.air)
                reference[key] = TurbineReference(curve, compass, transfers, ice_free)
    if known is None:
        reference |= _without_weak_spells(farm, reference)
    if len(reference) > 1 and (alone := [key for key, own in reference.items() if not own.transfers]):
        free_loads = _reference_loads(farm, reference)
        alike = _most_alike(free_loads)
        for key in alone:
            learned = {
                other: potential.learn_transfer(free_loads[key], free_loads[other]) for other in alike[key]
            }
            transfers = {other: transfer for other, transfer in learned.items() if transfer is not None}
            reference[key] = replace(reference[key], transfers=transfers)
    return reference


def farm_losses(
    farm: FarmRows, reference: Reference, detected: Mapping[int, Detected] | None = None
) -> dict[int, Losses]:
    """Return the losses of each turbine's rows. `detected` has what the detectors found in them, by turbine."""
    reference = learn_reference(farm, reference)
    free_loads = _reference_loads(farm, reference)
    usual = usual_shortfalls(_shortfalls(farm, reference))
    air = {
        key: potential.air_evidence(farm[key].free_running(own.compass), own.curve, free_loads[key])
        for key, own in reference.items()
    }
    losses, borrowed = {}, _borrowed_references(farm, reference)
    for key, rows in farm.items():
        nothing = np.full(len(rows.observed.power), np.nan)
        untold = np.full((len(P.shortfalls), len(nothing)), np.nan)
        if (own := borrowed.get(key) or reference.get(key)) is None:  # no turbine has been seen to run
            losses[key] = assign_losses(
                rows.observed, PotentialPower(nothing, nothing, nothing, untold), rows.stated_rated or 1.0
            )
        else:
            neighbours = (
                potential.load_from_neighbours(own.transfers, free_loads, len(nothing)) * own.curve.rated
            )
            wind = potential.in_todays_air(rows.observed.wind, [air[other] for other in own.transfers])
            estimates = PotentialPower(
                neighbours,
                own.curve.at(rows.observed.wind),
                own.curve.at(wind),
                usual.get(key, untold),
                own.ice_free,
            )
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
        if own.ice_free is not None:
            parts["ice_free"] = list(vars(own.ice_free).values())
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
            IceFreeCurve(*arrays[f"{key}.ice_free"]) if f"{key}.ice_free" in arrays else None,
        )
    return reference


def _shortfalls(farm: FarmRows, reference: Reference) -> dict[int, np.ndarray]:
    """Return each turbine's `shortfalls` against its own curve."""
    by_wind = {key: own.curve.at(farm[key].observed.wind) for key, own in reference.items()}
    return {
        key: shortfalls(_unhindered(farm[key], by_wind[key], own.curve), by_wind[key], own.curve.rated)
        for key, own in reference.items()
    }


def _without_weak_spells(farm: FarmRows, reference: Reference) -> dict[int, TurbineReference]:
    """Learn again the curves of the turbines that had lasting shortfalls, which would else hide a part of those."""
    own, renewed = _shortfalls(farm, reference), {}
    for key, usual in usual_shortfalls(own).items():
        if (weak := reaching(own[key][-1] - usual[-1], P.shortfalls[-1][1])).any():
            rows = farm[key].free_running(reference[key].compass)
            curve = potential.learn_curve(
                replace(rows, power=np.where(weak, np.nan, rows.power)), farm[key].stated_rated
            )
            if curve is not None and len(curve.speeds):
                renewed[key] = replace(reference[key], curve=replace(curve, rated=reference[key].curve.rated))
    return renewed


def _borrowed_references(farm: FarmRows, reference: Reference) -> dict[int, TurbineReference]:
    """Give each turbine that has run too little its peers' curve, and take its load to be theirs."""
    if not reference:
        return {}
    best = max(reference.values(), key=lambda each: (each.curve.powers.max(initial=0), len(each.transfers)))
    peers = [
        key for key, own in reference.items() if own is best or not _has_run_too_little(own, farm[key], best)
    ]
    same_load = Transfer(np.zeros((P.sectors + 1, P.load_bins)), np.ones(P.sectors + 1))
    borrowed = {}
    for key in farm.keys() - peers:
        rated = farm[key].stated_rated
        alike = [each for each in peers if farm[each].stated_rated == rated] or peers
        # A stated rating that the peers share is no better than what they are seen to make.
        curve = potential.typical_curve(
            [reference[each].curve for each in alike], None if farm[alike[0]].stated_rated == rated else rated
        )
        borrowed[key] = TurbineReference(curve, 0, dict.fromkeys(alike, same_load))
    return borrowed


def _has_run_too_little(own: TurbineReference, rows: TurbineRows, best: TurbineReference) -> bool:
    """Whether a turbine's own curve is missing, or is only the foot of the farm's highest."""
    if own.curve.rated != rows.stated_rated and own.curve.rated < P.faint_stop_load * best.curve.rated:
        return True  # what it reads while it stands is no rated power
    if not len(own.curve.speeds):
        return not own.transfers and bool(best.transfers or len(best.curve.speeds))
    theirs = best.curve.at(own.curve.speeds[-1:])[0]  # in the strongest wind that this one has run in
    is_like_them = own.curve.rated == rows.stated_rated or own.curve.powers[-1] > 0.7 * theirs
    return bool(is_like_them and theirs < 0.8 * best.curve.powers[-1])


def _unhindered(rows: TurbineRows, expected: np.ndarray, curve: PowerCurve) -> np.ndarray:
    power = np.where(rows.observed.logged == Loss.NONE, rows.observed.power, np.nan)
    return np.where(
        may_be_held(power, expected, find_caps(power, expected, curve.rated), curve.rated), np.nan, power
    )


def widest_compass(sectors: np.ndarray) -> int:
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
