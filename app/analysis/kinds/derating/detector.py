"""A flat top under rated power, in wind that offers more."""

from dataclasses import dataclass, field

import numpy as np

from app.analysis.detection.detector import Detector, Progress
from app.analysis.detection.findings import Deviation, Figures, Finding
from app.analysis.detection.spells import Rule, Spell, Spells
from app.analysis.normal_behaviour.inputs import Rows, Setup
from app.analysis.normal_behaviour.power import PARAMETERS as HELD
from app.analysis.parameters import parameter
from app.analysis.units import HOURS_PER_ROW
from app.vocabulary import AlertKind


@dataclass(frozen=True)
class Parameters:
    rows: int = parameter(18, "rows", "healthy turbines show at most an hour of flat top a day")
    forgets: int = parameter(2, "rows", "above the level; no limit allows that")
    released: int = parameter(12, "rows", "two hours above the level")
    reopens_within: int = parameter(
        1008, "steps", "a limit that comes back within a week is the same trouble"
    )
    reopens: int = parameter(9, "rows", "half of what it takes at first")


PARAMETERS = Parameters()
_RULE = Rule(
    PARAMETERS.rows, PARAMETERS.forgets, PARAMETERS.released, PARAMETERS.reopens_within, PARAMETERS.reopens
)


@dataclass(frozen=True)
class DeratingFigures(Figures):
    limit: float = 0.0  # in the power sensor's unit
    limit_share: float = 1.0  # of rated power
    hours_held: float = 0.0


@dataclass
class PowerLimit:
    spells: Spells = field(default_factory=Spells)
    level: float = 0.0  # as a share of rated power


class DeratingDetector(Detector[None, PowerLimit]):
    source = "derating"
    parameters = PARAMETERS
    state_type = PowerLimit

    def learn(self, reference: Rows, normal: np.ndarray) -> None:
        reference.setup.model.require_power()

    def start(self, learned: None, setup: Setup, first: int) -> PowerLimit:
        return PowerLimit()

    def advance(self, learned: None, state: PowerLimit, rows: Rows) -> Progress:
        spells, held, load, offered = state.spells, rows.held, rows.output.load, rows.output.offered
        for row in spells.rows_to_visit(held):
            step, above = rows.first + row, float(load[row]) - state.level
            if held[row]:
                if abs(above) > HELD.same_level and spells.current and spells.current.raised is None:
                    spells.current = None  # so far it was chance
                state.level += above if spells.current is None else above / PARAMETERS.reopens
                spell = spells.count_for(step, _RULE)
                spell.add(lost=offered[row] - load[row], held=offered[row] - load[row])
                spell.peaks["level"] = state.level
            elif above > HELD.same_level:
                spells.count_against(step, _RULE)
            elif spells.current and abs(above) < HELD.same_level and offered[row] > load[row]:
                spells.current.add(lost=offered[row] - load[row])  # the limit takes the gusts of such a row
        ended = spells.take_over(rows.first + len(rows), _RULE)
        return Progress([self._finding(spell, rows.setup) for spell in ended])

    def ongoing(self, learned: None, state: PowerLimit, setup: Setup, now: int) -> list[Finding]:
        return [self._finding(spell, setup) for spell in state.spells.ongoing()]

    def _finding(self, spell: Spell, setup: Setup) -> Finding:
        assert spell.raised is not None
        curve, level = setup.model.require_power().curve, spell.peaks["level"]
        return Finding(
            source=self.source,
            key=f"derating:{spell.starts}",
            kind=AlertKind.DERATING,
            starts=spell.starts,
            raised=spell.raised,
            ends=spell.ends,
            causes=(Deviation(curve.power, -spell.sums["held"] / spell.rows * curve.rated),),
            evidence=(spell.starts, spell.last + 1),
            level=(1 - level) / (1 - HELD.highest),
            figures=DeratingFigures(level * curve.rated, level, spell.rows * HOURS_PER_ROW).named(),
            energy_lost_mwh=curve.megawatt_hours(spell.sums["lost"]),
        )
