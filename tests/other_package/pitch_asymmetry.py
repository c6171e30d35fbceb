"""A kind of alert in a package of its own: one blade stands at another angle than the other two."""

import re
from dataclasses import dataclass

import numpy as np

from rotorwatch import detectors as rw


@dataclass(frozen=True)
class Parameters:
    angle: float = rw.parameter(1.0, "°", "well clear of an encoder's noise")
    critical_angle: float = rw.parameter(2.5, "°", "the rotor's imbalance then wears the drive train")


@dataclass(frozen=True)
class Blades:
    sensors: list[str]


@dataclass(frozen=True)
class Asymmetry(rw.Figures):
    angle: float


PARAMETERS = Parameters()
SIX_HOURS = rw.Rule(opens=36, forgets=6, ends=36)


def offsets(rows, blades):
    """Rows by blades: each one's angle less the median of all."""
    angles = rows.readings(blades)
    return angles - np.median(angles, axis=1, keepdims=True)


class BladeAngles(rw.Detector[Blades, rw.Spells]):
    source = "blade_angles"
    parameters = PARAMETERS
    learned_type = Blades
    state_type = rw.Spells

    def learn(self, reference, normal):
        sensors = [name for name in reference.sensors if re.fullmatch(r"blade_\d_angle", name)]
        if len(sensors) < 3:
            raise rw.NotEnoughDataError("It takes the angles of all three blades.")
        return Blades(sensors)

    def sensors(self, learned):
        return learned.sensors

    def start(self, learned, setup, first):
        return rw.Spells()

    def advance(self, learned, state, rows):
        found = offsets(rows, learned.sensors)
        largest = np.abs(found).max(axis=1)
        for row in state.rows_to_visit(largest > PARAMETERS.angle):
            if largest[row] > PARAMETERS.angle:
                state.count_for(rows.first + row, SIX_HOURS).add(
                    **dict(zip(learned.sensors, found[row], strict=True))
                )
            elif np.isfinite(largest[row]):
                state.count_against(rows.first + row, SIX_HOURS)
        return rw.Progress(
            [self.finding(spell) for spell in state.take_over(rows.first + len(rows), SIX_HOURS)]
        )

    def ongoing(self, learned, state, setup, now):
        return [self.finding(spell) for spell in state.ongoing()]

    def finding(self, spell):
        blade = max(spell.sums, key=lambda name: abs(spell.sums[name]))
        angle = spell.sums[blade] / spell.rows
        return rw.Finding(
            source=self.source,
            key=f"asymmetry:{spell.starts}",
            kind=PitchAsymmetry.name,
            starts=spell.starts,
            raised=spell.raised,
            ends=spell.ends,
            causes=(rw.Deviation(blade, angle),),
            figures=Asymmetry(abs(angle)).named(),
        )


class PitchAsymmetry(rw.Kind):
    name = "pitch_asymmetry"
    detectors = (BladeAngles(),)
    parameters = PARAMETERS
    component = "Pitch"

    def title(self, facts):
        return f"One blade {facts.tense('is', 'was')} pitched unlike the others"

    def sentence(self, facts, zone):
        angle = rw.amount(Asymmetry.read(facts.figures).angle, "°")
        return f"{facts.causes[0].sensor} {facts.tense('has stood', 'stood')} {angle} off {rw.period(facts, zone)}."

    def checks(self, facts):
        return ["Check the blade's zero mark and its pitch encoder."]

    def severity(self, finding, sources, context):
        is_large = Asymmetry.read(finding.figures).angle >= PARAMETERS.critical_angle
        return rw.Severity.CRITICAL if is_large else rw.Severity.WARNING

    def prove(self, facts, history, window):
        blades, rows = history.records(BladeAngles, window)[0].learned.sensors, history.rows(window)
        series = rw.by_row(
            rows, window, difference=offsets(rows, blades)[:, blades.index(facts.causes[0].sensor)]
        )
        return rw.Proof(
            "One blade against the others", "Its angle less the median of all three.", series, "°", window
        )
