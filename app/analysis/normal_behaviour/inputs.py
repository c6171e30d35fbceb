"""What the models and the detectors are given: a turbine's setup, and batches of its rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from app.analysis.blocks import BLOCK_STEPS, Blocks
from app.vocabulary import SensorTraits

if TYPE_CHECKING:
    from app.analysis.normal_behaviour.heat.model import Heat
    from app.analysis.normal_behaviour.model import TurbineModel
    from app.analysis.normal_behaviour.power import Output
    from app.analysis.normal_behaviour.rows import JudgedRows
    from app.analysis.normal_behaviour.windows import Reconstruction


@dataclass(frozen=True)
class AcceptedBias:
    """From `step` on, a user takes a sensor's deviation up to this size for normal."""

    sensor: str
    size: float
    step: int


@dataclass(frozen=True)
class Shift:
    """From `step` on, a part runs this much hotter than its models expect, in each of the heat model's load bands."""

    sensor: str
    step: int
    sizes: tuple[float, ...]
    switches: bool = False  # a fan does it, which may rest at low load
    scatter: float = 1.0  # of the part as it now is, as a share of the heat model's errors


@dataclass(frozen=True)
class Setup:
    """What is known of a turbine besides its rows."""

    model: "TurbineModel"
    columns: Sequence[str]  # the model's
    traits: Mapping[str, SensorTraits]  # of all its sensors
    rated_power_kw: float | None = None
    sensitivity: float = 1.0
    standstill_hours: float = 6.0
    accepted: Sequence[AcceptedBias] = ()
    shifts: Sequence[Shift] = ()  # of new baselines, the earliest first
    has_lent_rows: bool = False  # while it is fitted: whether its reference period holds a peer's

    def accepted_of(self, sensor: str, blocks: Blocks) -> dict[int, float]:
        """The sensor's accepted deviations, by the place among the blocks from which each holds."""
        own = (each for each in self.accepted if each.sensor == sensor)
        return {max(each.step // BLOCK_STEPS - blocks.first, 0): each.size for each in own}

    def traits_of(self, sensor: str) -> SensorTraits:
        """As the models were fitted with them, or else as they are today."""
        return self.model.traits.get(sensor) or self.traits.get(sensor) or SensorTraits()

    def component_of(self, sensor: str) -> str:
        """In lower case. A sensor without a component stands for itself."""
        return self.traits_of(sensor).component.casefold() or sensor


@dataclass
class Rows:
    """Rows of the full grid in time order, and what the models make of them. A reference period may jump in time."""

    setup: Setup
    steps: np.ndarray
    sensors: Sequence[str]  # the model's columns, then those that detectors have asked for
    values: np.ndarray  # rows by sensors
    modes: np.ndarray
    judged: "JudgedRows"
    load_before: float = np.nan  # of the row before these
    heat: "Heat | None" = None  # None without a heat model
    reconstruction: "Reconstruction | None" = None  # None in a reference period

    def __len__(self) -> int:
        return len(self.steps)

    @property
    def first(self) -> int:
        return int(self.steps[0])

    def readings(self, sensors: Sequence[str]) -> np.ndarray:
        """Rows by sensors. NaN where the link is dead, or where there is no such sensor."""
        return self._readings[:, [self._places.get(name, -1) for name in sensors]]

    def sound(self, sensors: Sequence[str]) -> np.ndarray:
        """The same, and NaN too where a sensor is known to be broken."""
        places = [self._places.get(name, -1) for name in sensors]
        return np.where(self._broken[:, places], np.nan, self._readings[:, places])

    @cached_property
    def output(self) -> "Output":
        """Actual and potential power. Raises `NotEnoughDataError` for a turbine without a power curve."""
        return self.setup.model.require_power().curve.output(self)

    @cached_property
    def held(self) -> np.ndarray:
        """Marks the rows in which the power is held under the potential, for no known reason."""
        return self.setup.model.require_power().held_rows(self, self.output)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.sensors)}

    @cached_property
    def _readings(self) -> np.ndarray:
        """With a last column that stands for any unknown sensor."""
        readings = np.full((len(self.sensors) + 1, len(self)), np.nan).T
        np.copyto(
            readings[:, :-1], self.values, where=np.isfinite(self.values) & self.judged.reporting[:, None]
        )
        return readings

    @cached_property
    def _broken(self) -> np.ndarray:
        broken = np.zeros_like(self._readings, bool)
        broken[:, : len(self.setup.columns)] = self.judged.broken
        return broken
