"""A turbine's rows as they are accounted, and their sums. Every sum adds up over periods and turbines."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from app.analysis.normal_behaviour.operation import is_among
from app.analysis.production.categories import Basis, Loss
from app.analysis.production.losses import Losses
from app.analysis.production.runs import or_zero
from app.analysis.units import HOURS_PER_ROW

# These layouts are stored. Raise `app.ledger.months.METHOD` with any change, and see `in_present_layout`.
ROW = np.dtype(
    [
        ("power", "<f8"),  # kW as the file has it, or NaN
        ("wind", "<f4"),
        ("lost", "<f4"),  # kW
        ("code", "<u4"),
        ("category", "u1"),
        ("basis", "u1"),
        ("stopped", "?"),
    ]
)
SUMS = np.dtype(
    [
        ("produced", "<f8"),  # MWh
        ("doubtful", "<f8"),  # the part of that in rows that repeat, or that no turbine could have made
        ("doubtful_rows", "<f8"),
        ("judged_rows", "<f8"),  # in which it is known whether the turbine was available
        ("wind", "<f8"),
        ("wind_rows", "<f8"),
        ("basis_rows", "<f8", len(Basis)),
    ]
)
SPELL = np.dtype(
    [
        ("turbine", "<i4"),
        ("first", "<i4"),  # steps
        ("stop", "<i4"),
        ("code", "<u4"),  # of the first status event that claims it, or 0
        ("category", "<i4"),
        ("move", "<i4"),  # the analyst's decision that gave it its category, or 0
        ("stopped_rows", "<i4"),
        ("neighbour_rows", "<i4"),  # in which neighbours took part in the potential
        ("curve_rows", "<i4"),  # in which the own curve stood alone
        ("lost", "<f8"),  # MWh
        ("controller_rows", "<i4"),  # in which the potential is the controller's
    ]
)
_ADDED_UP = ("stopped_rows", "neighbour_rows", "curve_rows", "lost", "controller_rows")
MWH_PER_KW = HOURS_PER_ROW / 1000  # in one row


class LossType(StrEnum):
    """The ways of losing energy that an alert can be about."""

    STOP = "stop"
    DERATING = "derating"
    UNDERPERFORMANCE = "underperformance"


@dataclass(frozen=True)
class Move:
    """Whatever a turbine lost from `first` to `stop` belongs to this category."""

    id: int
    first: int
    stop: int
    category: Loss


def in_present_layout(sums: bytes, spells: bytes) -> tuple[bytes, bytes]:
    """Return a stored month's `SUMS` and `SPELL`s. One from before `Basis.CONTROLLER` gains those counts, as 0."""
    if len(sums) == SUMS.itemsize:
        return sums, spells
    short = np.frombuffer(spells, np.uint8).reshape(-1, SPELL.itemsize - SPELL["controller_rows"].itemsize)
    longer = np.pad(short, ((0, 0), (0, SPELL["controller_rows"].itemsize)))
    return sums.ljust(SUMS.itemsize, b"\0"), longer.tobytes()


def rows_without_data(count: int) -> np.ndarray:
    rows = np.zeros(count, ROW)
    rows["power"] = rows["wind"] = np.nan
    return rows


def ledger_rows(power: np.ndarray, wind: np.ndarray, losses: Losses) -> np.ndarray:
    rows = np.empty(len(power), ROW)
    rows["power"], rows["wind"], rows["lost"], rows["code"] = power, wind, losses.lost, losses.codes
    rows["category"], rows["basis"], rows["stopped"] = losses.category, losses.basis, losses.stopped
    return rows


def sums_of(rows: np.ndarray) -> np.ndarray:
    """Add up `ROW`s to an array of one `SUMS`."""
    power, basis, wind = or_zero(rows["power"]), rows["basis"], rows["wind"]
    known = basis != Basis.NO_DATA
    doubtful = ~known & ~np.isnan(rows["power"])
    # Without wind or a neighbour, an idle turbine may be waiting or broken.
    windy = known & ~np.isnan(wind)
    judged = known & ((basis != Basis.NONE) | windy | (power > 0) | rows["stopped"])
    energies = (power.sum() * MWH_PER_KW, power[doubtful].sum() * MWH_PER_KW)
    counts = (doubtful.sum(), judged.sum(), wind[windy].sum(dtype=float), windy.sum())
    return np.array([(*energies, *counts, np.bincount(basis, minlength=len(Basis)))], SUMS)


def added(sums: np.ndarray) -> np.void:
    return sums.view("<f8").reshape(-1, SUMS.itemsize // 8).sum(axis=0).view(SUMS)[0]


def spells_of(rows: np.ndarray, *, turbine: int, first: int, breaks: Sequence[int] = ()) -> np.ndarray:
    """Runs of one category in rows that begin at step `first`. A run also ends at each step of `breaks`."""
    places = np.flatnonzero(rows["category"] != Loss.NONE)
    rows, spells = rows[places], np.zeros(len(places), SPELL)
    spells["turbine"], spells["first"], spells["stop"] = turbine, first + places, first + places + 1
    spells["code"], spells["category"] = rows["code"], rows["category"]
    spells["lost"] = rows["lost"].astype(float) * MWH_PER_KW
    spells["stopped_rows"] = rows["stopped"] & (rows["basis"] != Basis.NO_DATA)
    spells["neighbour_rows"] = (rows["basis"] == Basis.NEIGHBOURS) | (
        rows["basis"] == Basis.NEIGHBOURS_AND_WIND
    )
    spells["curve_rows"] = rows["basis"] == Basis.OWN_CURVE
    spells["controller_rows"] = rows["basis"] == Basis.CONTROLLER
    return joined(spells, breaks)


def joined(spells: np.ndarray, breaks: Sequence[int] = ()) -> np.ndarray:
    """Make one of spells that follow each other and are of one kind. They come by turbine, in order of time."""
    if not len(spells):
        return spells
    begins = np.append(True, spells["first"][1:] != spells["stop"][:-1]) | np.isin(spells["first"], breaks)
    for field in ("turbine", "category", "move"):
        begins[1:] |= spells[field][1:] != spells[field][:-1]
    starts = np.flatnonzero(begins)
    whole = spells[starts]
    whole["stop"] = np.maximum.reduceat(spells["stop"], starts)
    for field in _ADDED_UP:
        whole[field] = np.add.reduceat(spells[field], starts)
    coded = np.minimum.reduceat(np.where(spells["code"] > 0, np.arange(len(spells)), len(spells)), starts)
    whole["code"] = np.append(spells["code"], 0)[coded]
    return whole


def are_of_type(spells: np.ndarray, loss_type: LossType) -> np.ndarray:
    """Mark the spells of one type. A stop of any category counts, if the turbine stood for a whole row."""
    if loss_type is LossType.STOP:
        return spells["stopped_rows"] > 0
    is_of_type = spells["category"] == Loss[loss_type.name]
    if loss_type is LossType.DERATING:  # the detector sees a limit that only the controller reports as one
        is_of_type |= (spells["category"] == Loss.CURTAILMENT) & (spells["code"] == 0)
    return (spells["stopped_rows"] == 0) & is_of_type


def stops_among(spells: np.ndarray) -> np.ndarray:
    """Return the spells that are stops, with those that are shorter than a row."""
    is_limit = is_among(
        spells["category"], (Loss.CURTAILMENT, Loss.DERATING, Loss.UNDERPERFORMANCE, Loss.ICING)
    )
    return spells[(spells["stopped_rows"] > 0) | (~is_limit & (spells["lost"] > 0))]


def edges_of(moves: Sequence[Move]) -> list[int]:
    return [edge for move in moves for edge in (move.first, move.stop)]


def cuts_through(spells: np.ndarray, steps: Sequence[int]) -> bool:
    edges = np.array(steps)[:, None]
    return bool(((spells["first"] < edges) & (edges < spells["stop"])).any())


def moved(spells: np.ndarray, moves: Sequence[Move]) -> np.ndarray:
    """Give one turbine's spells, which already break at the moves' edges, their moves' categories. The last wins."""
    spells = spells.copy()
    for move in moves:
        within = (spells["first"] >= move.first) & (spells["stop"] <= move.stop)
        spells["category"][within], spells["move"][within] = move.category, move.id
    return spells
