"""Faults of whole components, to add to real signals. Each moves all that the real one would move."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from app.analysis.detection.heat_risk import BEARING
from app.analysis.fitted_models import FittedModels
from app.analysis.kinds.misalignment.detector import MisalignmentDetector
from app.analysis.normal_behaviour.inputs import Setup
from app.vocabulary import MODE_NUMBERS, OperatingMode, SensorRole

DAY = pd.Timedelta(days=1)
GROWTH = 45 * DAY
COOLED = ("Generator", "Gearbox", "Transformer", "Converter", "Hydraulics")


@dataclass
class Bench:
    """One turbine's signals, as the faults leave them."""

    setup: Setup
    knowledge: FittedModels
    signals: pd.DataFrame
    modes: np.ndarray
    random: np.random.Generator

    def __post_init__(self) -> None:
        self.clean, self.signals, self.modes = self.signals, self.signals.copy(), self.modes.copy()
        self.curve = self.knowledge.applied_to(self.setup).model.require_power().curve
        self.load = self.clean[self.curve.power] / self.curve.rated
        self.offered = pd.Series(
            np.interp(self.clean[self.curve.wind], self.curve.speeds, self.curve.loads, left=0),
            self.clean.index,
        )
        self.fresh = ~self.clean.fillna(0).eq(self.clean.fillna(0).shift()).all(axis=1) & self.load.notna()

    def during(self, start: pd.Timestamp, length: pd.Timedelta) -> np.ndarray:
        return ((self.clean.index >= start) & (self.clean.index < start + length) & self.fresh).to_numpy()

    def temperatures(self, component: str = "") -> list[str]:
        heat = self.knowledge.heat
        return [
            name
            for name in (heat.sensors if heat else ())
            if component in ("", self.setup.traits[name].component)
        ]

    def bearings(self) -> list[str]:
        return [name for name in self.temperatures() if BEARING.search(name)]

    def electrical(self) -> list[str]:
        """Power, and what is in proportion to it."""
        columns = [self.setup.columns[column] for column in self.setup.model.envelope.witnesses]
        return [
            self.curve.power,
            *(name for name in columns if self.setup.traits[name].role is not SensorRole.WIND_SPEED),
        ]

    def warm(self, name: str, rows: np.ndarray, amounts: pd.Series | np.ndarray) -> None:
        """Rounded as the logger does."""
        values = self.signals.loc[rows, name] + np.asarray(amounts)[rows]
        whole = (self.clean[name].dropna() % 1 == 0).all()
        self.signals.loc[rows, name] = (
            (values + self.random.uniform(-0.5, 0.5, len(values))).round() if whole else values
        )

    def finished(self) -> pd.DataFrame:
        """A dead link goes on repeating the last row, as that now is."""
        repeated = (~self.fresh & self.load.notna()).to_numpy()
        return self.signals.iloc[
            np.maximum.accumulate(np.where(repeated, 0, np.arange(len(repeated))))
        ].set_axis(self.clean.index)


@dataclass(frozen=True)
class Added:
    name: str
    start: pd.Timestamp
    end: pd.Timestamp
    deadline: pd.Timestamp  # by when it should be raised
    component: str = ""
    full_load: dict[str, float] = field(default_factory=dict)  # its final size there, by sensor


def standstill(bench: Bench, start: pd.Timestamp) -> Added:
    rows = bench.during(start, 3 * DAY)
    weather = [name for name, traits in bench.setup.traits.items() if traits.component == "Ambient"]
    idle = bench.clean[(bench.load <= 0).rolling(12).min().eq(1) & bench.fresh].drop(columns=weather)
    bench.signals.loc[rows, idle.columns] = idle.iloc[np.arange(rows.sum()) % len(idle)].to_numpy()
    usable = rows & bench.clean[bench.curve.wind].between(5.5, 19).to_numpy()
    return Added("standstill", start, start + 3 * DAY, _after(bench, usable, 7 * 6))


def derating(bench: Bench, start: pd.Timestamp, *, announced: bool = False) -> Added:
    rows = bench.during(start, 10 * DAY)
    capped = rows & (bench.load > 0.6).to_numpy()
    kept = pd.Series(
        np.where(capped, bench.random.normal(0.6, 0.002, len(rows)) / bench.load.clip(lower=0.1), 1),
        bench.clean.index,
    )
    moved = [name for name in bench.electrical() if "Psble" not in name]
    bench.signals.loc[capped, moved] = bench.signals.loc[capped, moved].mul(kept[capped], axis=0)
    pitch = bench.setup.columns[bench.setup.model.envelope.pitch]
    bench.signals.loc[capped, pitch] += 20 * np.sqrt(1 - kept[capped].clip(upper=1)) * 0.7
    cooling = (1 - kept).ewm(halflife=6).mean()
    for name in [
        each for part in ("Generator", "Transformer", "Converter") for each in bench.temperatures(part)
    ]:
        bench.warm(name, rows, -0.6 * cooling * (bench.clean[name] - bench.clean[bench.curve.air]))
    bench.modes[rows & announced] = MODE_NUMBERS[OperatingMode.CURTAILED]
    # Not two days of such wind in all, which few fortnights have: two days from when it has blown for six hours.
    return Added(
        "derating", start, start + 10 * DAY, _after(bench, rows & (bench.load > 0.7).to_numpy(), 36) + 2 * DAY
    )


def lost_power(bench: Bench, start: pd.Timestamp) -> Added:
    _weaken(bench, bench.during(start, 25 * DAY), 0.93)
    return Added("underperformance", start, start + 25 * DAY, start + 21 * DAY)


def yaw_error(bench: Bench, start: pd.Timestamp) -> Added:
    rows = bench.during(start, 12 * DAY)
    _weaken(bench, rows, np.cos(np.radians(15)) ** 2)
    bench.signals.loc[rows, bench.knowledge.learned[MisalignmentDetector.source].sensor] += (
        bench.random.choice([-15, 15])
    )
    return Added("misalignment", start, start + 12 * DAY, start + 7 * DAY)


def runaway(bench: Bench, start: pd.Timestamp) -> Added:
    """From the first moment after which the turbine runs for three hours."""
    runs = ((bench.load > 0.02) & bench.fresh).rolling(18).min().shift(-17).eq(1)
    start = runs[start:].idxmax()
    hours = ((bench.clean.index - start) / pd.Timedelta(hours=1)).to_numpy() + 1 / 12
    name = str(bench.random.choice(bench.bearings()))
    bench.warm(
        name,
        bench.during(start, DAY / 2),
        40 * np.where(hours < 3, hours / 3, np.exp(3 - np.maximum(hours, 3))),
    )
    return Added(
        "overheating", start, start + DAY, start + pd.Timedelta(hours=3), bench.setup.traits[name].component
    )


def failing_cooler(bench: Bench, start: pd.Timestamp, component: str) -> Added:
    share, rows, sizes = bench.random.uniform(0.2, 0.3), bench.during(start, GROWTH + 10 * DAY), {}
    for name in bench.temperatures(component):
        rise = (bench.clean[name] - bench.clean[bench.curve.air]).clip(lower=0)
        bench.warm(name, rows, share * rise * _grown(bench, start))
        sizes[name] = share * float(rise[bench.load.ewm(halflife=6).mean() > 0.9].median())
    return Added("failing cooler", start, start + GROWTH + 10 * DAY, start + GROWTH, component, sizes)


def friction(bench: Bench, start: pd.Timestamp, component: str) -> Added:
    own = bench.temperatures(component)
    name = str(bench.random.choice([each for each in own if each in bench.bearings()]))
    twin = next(each for each in sorted(own, key=lambda each: each not in bench.bearings()) if each != name)
    sizes = {name: (size := bench.random.uniform(10, 15)), twin: size * bench.random.uniform(0.25, 0.5)}
    turning = (bench.load > 0).ewm(halflife=4).mean()
    for sensor, full in sizes.items():
        bench.warm(sensor, bench.during(start, GROWTH + 10 * DAY), full * turning * _grown(bench, start))
    return Added("friction", start, start + GROWTH + 10 * DAY, start + GROWTH, component, sizes)


def announced_curtailment(bench: Bench, start: pd.Timestamp) -> Added:
    return Added("announced curtailment", start, derating(bench, start, announced=True).end, start)


def anemometer_gain(bench: Bench, start: pd.Timestamp) -> Added:
    bench.signals.loc[bench.during(start, 25 * DAY), bench.curve.wind] *= 1.06
    return Added("anemometer reads 6 % high", start, start + 25 * DAY, start)


def cooling_repair(bench: Bench, start: pd.Timestamp) -> Added:
    component = str(bench.random.choice(COOLED))
    for name in bench.temperatures(component):
        bench.warm(
            name, bench.during(start, 25 * DAY), -0.25 * (bench.clean[name] - bench.clean[bench.curve.air])
        )
    return Added("a repair cools a part", start, start + 25 * DAY, start, component)


def heat_wave(bench: Bench, start: pd.Timestamp) -> Added:
    days = ((bench.clean.index - start) / DAY).to_numpy()
    for name in [*bench.temperatures(), bench.curve.air]:
        bench.warm(name, bench.during(start, 20 * DAY), 6 * np.sin(np.pi * days / 20))
    return Added("a heat wave", start, start + 20 * DAY, start)


Adder = Callable[[Bench, pd.Timestamp], Added]
SUDDEN: list[Adder] = [standstill, derating, lost_power, yaw_error, runaway]
HARMLESS: list[Adder] = [announced_curtailment, anemometer_gain, cooling_repair, heat_wave]
SLOW = [
    *((failing_cooler, component) for component in COOLED),
    (friction, "Generator"),
    (friction, "Gearbox"),
]


def _weaken(bench: Bench, rows: np.ndarray, factor: float) -> None:
    """Below rated power. In more wind the turbine makes the loss up."""
    rows = rows & (bench.load > 0).to_numpy()
    factors = factor + (1 - factor) * ((bench.load - 0.93) / 0.06).clip(0, 1)
    bench.signals.loc[rows, bench.electrical()] = bench.signals.loc[rows, bench.electrical()].mul(
        factors[rows], axis=0
    )


def _grown(bench: Bench, start: pd.Timestamp) -> np.ndarray:
    return np.clip(((bench.clean.index - start) / GROWTH).to_numpy(), 0, 1)


def _after(bench: Bench, rows: np.ndarray, count: int) -> pd.Timestamp:
    """The end of that many of the rows. NaT if there are fewer: then the wind never put the fault to the test."""
    stamps = bench.clean.index[rows]
    return stamps[count - 1] + pd.Timedelta(minutes=10) if len(stamps) >= count else pd.NaT
