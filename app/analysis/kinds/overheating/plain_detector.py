"""Runaway heat on a turbine without a heat model of its own: by fixed limits, and by how fast a bearing warms."""

import re
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.analysis.detection.detector import Detector, Progress
from app.analysis.detection.findings import Deviation, Finding
from app.analysis.detection.heat_risk import BEARING, FAR_OVER, HeatFigures
from app.analysis.detection.spells import Spell, Spells
from app.analysis.kinds.overheating.detector import RULE
from app.analysis.normal_behaviour.inputs import Rows, Setup
from app.analysis.normal_behaviour.power import primary_sensor
from app.analysis.parameters import parameter
from app.analysis.units import PER_KELVIN, in_celsius
from app.vocabulary import AlertKind, SensorRole, Statistic


@dataclass(frozen=True)
class Parameters:
    lubricated: float = parameter(100.0, "°C", "for bearings and oil; controllers trip at about this")
    other: float = parameter(160.0, "°C", "for any other part: past insulation class F")
    rise: float = parameter(25.0, "K", "of a bearing within `rows`; EDP's sound ones stay under it")
    rows: int = parameter(18, "rows", "three hours")
    more_power: float = parameter(
        1.5, "factor", "on the three hours before, from which on the load explains it"
    )


PARAMETERS = Parameters()
OVER_LIMIT, RAPID = "over_limit", "rapid"  # details
_OIL = re.compile(r"oil|öl|oel|huile|aceite|olie", re.I)


@dataclass(frozen=True)
class _Parts:
    sensors: list[str]
    bearings: list[bool]
    limits: list[float]  # °C
    power: str


@dataclass
class _Watch:
    recent: np.ndarray  # the last rows of the sensors and of the power
    spells: dict[int, Spells] = field(default_factory=dict)


class PlainHeatDetector(Detector[_Parts, _Watch]):
    source = "heat_limits"
    parameters = PARAMETERS
    needs_training = False
    learned_type = _Parts
    state_type = _Watch

    def learn(self, reference: Rows, normal: np.ndarray) -> _Parts:
        """The temperatures that stayed under their limit."""
        setup, parts = reference.setup, _Parts([], [], [], primary_sensor(reference, SensorRole.POWER))
        for name in setup.columns:
            traits = setup.traits_of(name)
            if traits.unit in PER_KELVIN and (traits.role, traits.statistic) == (
                SensorRole.MEASUREMENT,
                Statistic.AVERAGE,
            ):
                words = f"{name} {traits.description}"
                is_bearing = bool(BEARING.search(words))
                is_oil = bool(_OIL.search(words)) and "coil" not in words.casefold()
                limit = PARAMETERS.lubricated if is_bearing or is_oil else PARAMETERS.other
                if not (in_celsius(reference.sound([name])[normal], traits.unit) > limit).any():
                    parts.sensors.append(name)
                    parts.bearings.append(is_bearing)
                    parts.limits.append(limit)
        return parts

    def start(self, learned: _Parts, setup: Setup, first: int) -> _Watch:
        return _Watch(np.full((2 * PARAMETERS.rows, len(learned.sensors) + 1), np.nan))

    def advance(self, learned: _Parts, state: _Watch, rows: Rows) -> Progress:
        if not learned.sensors or (rows.heat and rows.setup.model.has_autoencoder):
            return Progress()
        width, ended = PARAMETERS.rows, []
        recent = np.vstack([state.recent, rows.sound([*learned.sensors, learned.power])])
        state.recent = recent[-2 * width :]
        power = sliding_window_view(recent[1:, -1], 2 * width)
        is_steady = (power > 0).all(axis=1)
        is_steady &= power[:, width:].sum(axis=1) < PARAMETERS.more_power * power[:, :width].sum(axis=1)
        for sensor, name in enumerate(learned.sensors):
            unit, readings = rows.setup.traits_of(name).unit, recent[2 * width :, sensor]
            over = (in_celsius(readings, unit) - learned.limits[sensor]) * PER_KELVIN[unit]
            rise = np.where(is_steady & learned.bearings[sensor], readings - recent[width:-width, sensor], 0)
            is_hot = (over > 0) | (rise >= PARAMETERS.rise * PER_KELVIN[unit])
            spells = state.spells.setdefault(sensor, Spells())
            for row in spells.rows_to_visit(is_hot):
                if is_hot[row]:
                    spell = spells.count_for(rows.first + row, RULE)
                    for figure, values in {"reading": readings, OVER_LIMIT: over, RAPID: rise}.items():
                        spell.reach(figure, np.nan_to_num(values[row]))
                    if over[row] > 0 and spell.raised is not None:
                        spell.milestones.setdefault(FAR_OVER, rows.first + row + 1)
                elif np.isfinite(readings[row]):
                    spells.count_against(rows.first + row, RULE)
            ended += [self._finding(spell, name) for spell in spells.take_over(rows.first + len(rows), RULE)]
        return Progress(ended)

    def ongoing(self, learned: _Parts, state: _Watch, setup: Setup, now: int) -> list[Finding]:
        return [
            self._finding(spell, learned.sensors[sensor])
            for sensor, spells in state.spells.items()
            for spell in spells.ongoing()
        ]

    def _finding(self, spell: Spell, sensor: str) -> Finding:
        assert spell.raised is not None
        detail = OVER_LIMIT if spell.peaks[OVER_LIMIT] > 0 else RAPID
        return Finding(
            source=self.source,
            key=f"limit:{spell.starts}:{sensor}",
            kind=AlertKind.OVERHEATING,
            starts=spell.starts,
            raised=spell.raised,
            ends=spell.ends,
            causes=(Deviation(sensor, spell.peaks[detail]),),
            detail=detail,
            evidence=(spell.starts, spell.last + 1),
            figures=HeatFigures(peak=spell.peaks["reading"], spikes=1).named(),
            milestones=dict(spell.milestones),
        )
