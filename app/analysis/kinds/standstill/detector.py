"""Counting the hours of usable wind in which a turbine gives nothing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.analysis.blocks import BLOCK_STEPS, median_across
from app.analysis.detection.detector import Detector, Progress, Record
from app.analysis.detection.findings import Deviation, Figures, Finding
from app.analysis.detection.spells import Rule, Spell, Spells
from app.analysis.normal_behaviour.heat.model import smooth
from app.analysis.normal_behaviour.inputs import Rows, Setup
from app.analysis.normal_behaviour.operation import PRODUCING, corroborated_power, is_among
from app.analysis.normal_behaviour.power import LOAD
from app.analysis.parameters import parameter
from app.analysis.production.parameters import PARAMETERS as LEDGER
from app.analysis.production.runs import previous
from app.analysis.units import HOURS_PER_ROW
from app.vocabulary import MODE_NUMBERS, AlertKind, OperatingMode


@dataclass(frozen=True)
class Parameters:
    idle_load: float = parameter(LEDGER.idle_load, "of rated power", "the ledger's test for an idle row")
    running_load: float = parameter(0.02, "of rated power", "clearly on the grid")
    usable_load: float = parameter(0.05, "of rated power", "offered at about 5 m/s, well clear of cut-in")
    cut_out: float = parameter(LEDGER.storm_wind, "m/s", "the ledger's test for a storm")
    neighbours_load: float = parameter(0.25, "of rated power", "so much wind that no wake explains a calm")
    resumed: int = parameter(12, "rows", "two hours of production end a stop; a failed restart does not")
    reopens_within: int = parameter(144, "steps", "a stop within a day is the same trouble")
    reopens: int = parameter(6, "rows", "an hour of it; untwisting the cables takes less")
    long_hours: float = parameter(24.0, "h", "of usable wind: a day's production")
    offset_memory: int = parameter(12, "rows", "near cut-in, which the wind passes on its way to a calm")
    usual_offset: float = parameter(0.3, "m/s", "by which a sound anemometer is off the curve there")
    light_load: float = parameter(0.15, "of rated power", "offered in a calm that is read 2 m/s too high")


PARAMETERS = Parameters()
_ORDERED = [MODE_NUMBERS[OperatingMode.CURTAILED]]
_PLANNED = {MODE_NUMBERS[mode]: mode.value for mode in (OperatingMode.MAINTENANCE, OperatingMode.GRID_OUTAGE)}


@dataclass(frozen=True)
class StandstillFigures(Figures):
    hours_of_wind: float = 0.0  # usable wind in which it stood
    stops: float = 1.0


@dataclass
class _Stops(Spells):
    after_storm: bool = False  # the turbine has not run since the last storm
    wind_offset: float = 0.0  # m/s by which the anemometer has lately read high near cut-in


class StandstillDetector(Detector[None, _Stops]):
    source = "standstill"
    parameters = PARAMETERS
    needs_training = False
    state_type = _Stops

    def learn(self, reference: Rows, normal: np.ndarray) -> None:
        reference.setup.model.require_power()

    def start(self, learned: None, setup: Setup, first: int) -> _Stops:
        return _Stops()

    def advance(self, learned: None, state: _Stops, rows: Rows) -> Progress:
        output, rated = rows.output, rows.setup.model.require_power().curve.rated
        # A power sensor that reads zero while the others say that the turbine runs is no stop.
        others = corroborated_power(rows.setup.model.envelope, rows.sound(rows.setup.columns)) / rated
        running = (output.load >= PARAMETERS.running_load) | (others >= 2 * PARAMETERS.running_load)
        idle = (output.load <= PARAMETERS.idle_load) & ~running & ~is_among(rows.judged.assessment, PRODUCING)
        idle &= ~is_among(rows.modes, _ORDERED)
        usable = _is_usable(state, rows)
        stopped = idle & usable & ~_in_storm(state, output.wind, running)
        _count(state, rows.setup, rows.first, stopped, running, output.offered, rows.modes)
        ended = state.take_over(rows.first + len(rows), _rule(rows.setup))
        unexplained = idle & ~usable & ~is_among(rows.modes, _PLANNED)
        summaries = {"idle without wind": np.where(np.isnan(output.load), np.nan, unexplained)}
        return Progress([self._finding(spell, rows.setup) for spell in ended], summaries)

    def ongoing(self, learned: None, state: _Stops, setup: Setup, now: int) -> list[Finding]:
        return [self._finding(spell, setup) for spell in state.ongoing()]

    def compare(self, setup: Setup, own: Record[None], neighbours: Sequence[Record[None]]) -> list[Finding]:
        """A turbine without power may measure no wind either. Then the neighbours say what there was."""
        if not neighbours:
            return []
        around = median_across(np.array([other.blocks.column(LOAD) for other in neighbours]))
        blind = (own.blocks.column("idle without wind") == 1) & (around >= PARAMETERS.neighbours_load)
        if not blind.any():
            return []
        running = own.blocks.column(LOAD) >= PARAMETERS.running_load
        stopped, running, offered = (np.repeat(each, BLOCK_STEPS) for each in (blind, running, around))
        spells = Spells()
        _count(
            spells, setup, own.blocks.first * BLOCK_STEPS, stopped, running, offered, np.zeros(len(stopped))
        )
        return [self._finding(spell, setup, "by neighbours") for spell in spells.over + spells.ongoing()]

    def _finding(self, spell: Spell, setup: Setup, manner: str = "stop") -> Finding:
        assert spell.raised is not None
        curve = setup.model.require_power().curve
        planned = max(_PLANNED.values(), key=lambda mode: spell.sums.get(mode, 0))
        return Finding(
            source=self.source,
            key=f"{manner}:{spell.starts}",
            kind=AlertKind.STANDSTILL,
            starts=spell.starts,
            raised=spell.raised,
            ends=spell.ends,
            causes=(
                Deviation(
                    curve.power, -spell.sums["lost"] / spell.rows * curve.rated if curve.is_learned else 0
                ),
            ),
            detail="" if "unplanned" in spell.milestones or not spell.sums.get(planned) else planned,
            evidence=(spell.starts, spell.last + 1),
            level=spell.rows * HOURS_PER_ROW / setup.standstill_hours,
            figures=StandstillFigures(spell.rows * HOURS_PER_ROW, spell.sums["stops"]).named(),
            milestones=dict(spell.milestones),
            energy_lost_mwh=curve.megawatt_hours(spell.sums["lost"]),
        )


def _is_usable(state: _Stops, rows: Rows) -> np.ndarray:
    """Mark the rows with usable wind. An anemometer that has begun to read high must not turn calms into stops."""
    curve, output = rows.setup.model.require_power().curve, rows.output
    is_light = is_among(rows.judged.assessment, PRODUCING) & (output.load < 3 * PARAMETERS.usable_load)
    is_light &= (output.load > PARAMETERS.running_load) & np.isfinite(output.wind) & curve.is_learned
    errors = np.clip(output.wind - np.interp(output.load, curve.loads, curve.speeds), -3, 3)[is_light]
    offsets = np.array([state.wind_offset])
    if len(errors):
        offsets = np.append(offsets, smooth(errors[:, None], PARAMETERS.offset_memory, offsets))
    state.wind_offset = float(offsets[-1])
    too_high = np.maximum(offsets[np.cumsum(is_light)].round(2) - PARAMETERS.usual_offset, 0)
    return np.interp(output.wind - too_high, curve.speeds, curve.loads, left=0) >= PARAMETERS.usable_load


def _in_storm(state: _Stops, wind: np.ndarray, running: np.ndarray) -> np.ndarray:
    """Mark the rows of a storm, and those after it in which the turbine may still wait for the wind to drop."""
    storm = np.append(state.after_storm, wind >= PARAMETERS.cut_out)
    after_storm = previous(storm) > previous(np.append(False, running) & ~storm)
    state.after_storm = bool(after_storm[-1])
    return after_storm[1:] & (wind >= LEDGER.restart_wind)


def _rule(setup: Setup) -> Rule:
    opens, resumed = max(round(setup.standstill_hours / HOURS_PER_ROW), 1), PARAMETERS.resumed
    return Rule(opens, resumed, resumed, PARAMETERS.reopens_within, min(PARAMETERS.reopens, opens))


def _count(
    spells: Spells,
    setup: Setup,
    first: int,
    stopped: np.ndarray,
    running: np.ndarray,
    offered: np.ndarray,
    modes: np.ndarray,
) -> None:
    rule = _rule(setup)
    milestones = {
        "unplanned": rule.opens,
        "long": max(round(PARAMETERS.long_hours / HOURS_PER_ROW), rule.opens),
    }
    for row in spells.rows_to_visit(stopped):
        if running[row]:
            spells.count_against(first + row, rule)
        elif stopped[row]:
            ran_between = spells.current is None or spells.current.against > 1
            spell = spells.count_for(first + row, rule)
            spell.add(stops=ran_between)
            spell.add(lost=offered[row], **{_PLANNED.get(modes[row], "unplanned"): 1})
            for name, needed in milestones.items():
                if spell.sums.get("unplanned", 0) >= needed:
                    spell.milestones.setdefault(name, first + row + 1)
