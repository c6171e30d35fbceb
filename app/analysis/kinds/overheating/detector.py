"""Row by row and in any operating state, since a bearing can burn out in hours."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from app.analysis.detection.detector import Detector, Progress
from app.analysis.detection.findings import Deviation, Finding
from app.analysis.detection.heat_risk import FAR_OVER, RUNAWAY, HeatFigures
from app.analysis.detection.heat_risk import PARAMETERS as HEAT
from app.analysis.detection.spells import Rule, Spell, Spells
from app.analysis.normal_behaviour.heat.model import Heat, smooth
from app.analysis.normal_behaviour.inputs import Rows, Setup
from app.analysis.parameters import parameter
from app.analysis.units import PER_KELVIN
from app.errors import NotEnoughDataError
from app.vocabulary import STEPS_PER_DAY, AlertKind, Assessment


@dataclass(frozen=True)
class Parameters:
    excess: float = parameter(15.0, "K", "over the model; a stuck fan or a heat soak after a stop gives less")
    deviations: float = parameter(6.0, "deviations", "of the model's error on single rows")
    certain: float = parameter(
        27.0, "K", "over the model and its recent error: enough even under the highest"
    )
    alike: float = parameter(5.0, "K", "rows expected at most this much hotter count as the same conditions")
    seen: float = parameter(0.999, "quantile", "of those rows in the reference period")
    crowd: int = parameter(8, "sensors", "so many that no one component holds two fifths of them")
    habitual: int = parameter(4, "days", "with a spike in the reference period make it nothing new")
    memory: int = parameter(72, "rows", "the half-life of the model's recent error, which is no runaway")
    jump: float = parameter(45.0, "K", "from one row to the next: more than any mass of metal could")
    rows: int = parameter(2, "rows", "one alone may be a glitch")
    calm: int = parameter(288, "rows", "two days without a spike end it")
    reopens_within: int = parameter(1008, "steps", "a spike within a week is the same trouble")
    spike_gap: int = parameter(6, "steps", "an hour of normal readings parts two spikes")
    at_once: int = parameter(72, "steps", "half a day, for runaway heat in several parts to be one problem")


PARAMETERS = Parameters()
RULE = Rule(PARAMETERS.rows, 1, PARAMETERS.calm, PARAMETERS.reopens_within, PARAMETERS.rows)
_KNOTS = 12
_TYPICAL_WITHIN = PARAMETERS.calm  # steps. Three-hour means would water down a shorter spell


@dataclass(frozen=True)
class Ceilings:
    """One column for each sensor of the heat model, in its unit."""

    sensors: list[str]
    excess: np.ndarray
    certain: np.ndarray
    jump: np.ndarray
    expected: np.ndarray  # knots by sensors
    seen: np.ndarray  # the highest reading where at most that much was expected
    highest: np.ndarray


@dataclass
class Watch:
    previous: np.ndarray  # each sensor's last reading
    error: np.ndarray  # the model's, of late
    spells: dict[int, Spells] = field(default_factory=dict)
    wild: dict[int, float] = field(default_factory=dict)  # by sensor: where it stood before it jumped
    residuals: dict[int, list[float]] = field(
        default_factory=dict
    )  # by sensor: its spell's, while it produced
    steady_rows: int = 0


class OverheatingDetector(Detector[Ceilings, Watch]):
    source = "overheating"
    parameters = (PARAMETERS, HEAT.runaway, HEAT.far_over)
    needs_training = False
    learned_type = Ceilings
    state_type = Watch

    def learn(self, reference: Rows, normal: np.ndarray) -> Ceilings:
        if (model := reference.setup.model.heat) is None or reference.heat is None:
            raise NotEnoughDataError("It rests on the heat model, which could not be learned.")
        expected = reference.heat.expected
        measured = np.where(normal[:, None], reference.sound(model.sensors), np.nan)
        kelvin = np.array([PER_KELVIN[reference.setup.traits_of(name).unit] for name in model.sensors])
        knots, seen = np.zeros((2, _KNOTS, len(kelvin)))
        for sensor, (guess, reading) in enumerate(zip(expected.T, measured.T, strict=True)):
            known = np.isfinite(guess + reading)
            guess, reading = guess[known], reading[known]
            if not known.any():
                seen[:, sensor] = np.inf
                continue
            knots[:, sensor] = np.linspace(np.quantile(guess, 0.02), guess.max(), _KNOTS)
            margin = PARAMETERS.alike * kelvin[sensor]
            seen[:, sensor] = [
                np.quantile(reading[guess <= knot + margin], PARAMETERS.seen) for knot in knots[:, sensor]
            ]
        jumps = np.sort(np.nan_to_num(np.diff(measured, axis=0)), axis=0)[-3]
        return Ceilings(
            model.sensors,
            np.maximum(PARAMETERS.excess * kelvin, PARAMETERS.deviations * model.scatter),
            np.maximum(PARAMETERS.certain * kelvin, _habitual_spikes(reference, measured - expected)),
            np.maximum(PARAMETERS.jump * kelvin, 1.5 * jumps),
            knots,
            seen,
            model.highest,
        )

    def start(self, learned: Ceilings, setup: Setup, first: int) -> Watch:
        return Watch(np.full(len(learned.sensors), np.nan), np.zeros(len(learned.sensors)))

    def advance(self, learned: Ceilings, state: Watch, rows: Rows) -> Progress:
        heat = rows.heat
        assert heat is not None
        hot, rise = _hot_rows(learned, state, heat, rows)
        is_producing = (
            rows.readings(rows.setup.model.require_heat().drivers[:1])[:, 0]
            > rows.setup.model.envelope.min_power
        )
        kelvin = np.array([PER_KELVIN[rows.setup.traits_of(name).unit] for name in learned.sensors])
        over = np.minimum(heat.measured - learned.highest, rise)
        dangers = {RUNAWAY: rise >= HEAT.runaway * kelvin, FAR_OVER: over >= HEAT.far_over * kelvin}
        jumped = np.diff(heat.measured, axis=0, prepend=state.previous[None]) > learned.jump
        jumped &= heat.measured > learned.highest
        before = np.vstack([state.previous, heat.measured[:-1]])
        state.previous, ended = heat.measured[-1], []
        for sensor in sorted({*np.flatnonzero((hot | jumped).any(axis=0)).tolist(), *state.spells}):
            spells = state.spells.setdefault(sensor, Spells())
            for row in spells.rows_to_visit(hot[:, sensor] | jumped[:, sensor]):
                step, reading = rows.first + row, heat.measured[row, sensor]
                if spells.current is None:
                    state.residuals[sensor] = []
                so_far = state.residuals.setdefault(sensor, [])
                if is_producing[row] and np.isfinite(residual := reading - heat.expected[row, sensor]):
                    so_far += [float(residual)] if len(so_far) < _TYPICAL_WITHIN else []
                if jumped[row, sensor]:
                    state.wild.setdefault(sensor, float(before[row, sensor]))
                elif reading < state.wild.get(sensor, -np.inf) + learned.excess[sensor]:
                    del state.wild[sensor]
                # A thermometer that sticks while the load falls is far above the model too, but it does not rise.
                goes_on = spells.current is not None and not spells.current.against
                if (hot[row, sensor] and (goes_on or reading > before[row, sensor])) or (
                    sensor in state.wild and np.isfinite(reading)
                ):
                    new_spike = spells.current is None or step - spells.current.last > PARAMETERS.spike_gap
                    spell = spells.count_for(step, RULE)
                    excess = np.nan_to_num(reading - heat.expected[row, sensor])
                    spell.add(spikes=new_spike, wild=sensor in state.wild)
                    spell.reach("reading", reading)
                    spell.reach("excess", excess)
                    spell.reach("rise", np.nan_to_num(rise[row, sensor]))
                    spell.peaks.pop("typical", None)
                    if so_far and step - spell.starts < _TYPICAL_WITHIN:
                        spell.peaks["typical"] = float(np.median(so_far))
                    if sensor in state.wild:
                        spell.peaks.setdefault("before", state.wild[sensor])
                    for name, is_so in dangers.items():
                        if is_so[row, sensor] and spell.raised is not None:
                            spell.milestones.setdefault(name, step + 1)
                elif np.isfinite(reading):
                    spells.count_against(step, RULE)
            ended += [
                self._finding(spell, learned, sensor)
                for spell in spells.take_over(rows.first + len(rows), RULE)
            ]
            if spells.current is None and spells.resting is None:
                del state.spells[sensor]
                state.residuals.pop(sensor, None)
        return Progress(ended)

    def ongoing(self, learned: Ceilings, state: Watch, setup: Setup, now: int) -> list[Finding]:
        return [
            self._finding(spell, learned, sensor)
            for sensor, spells in state.spells.items()
            for spell in spells.ongoing()
        ]

    def _finding(self, spell: Spell, learned: Ceilings, sensor: int) -> Finding:
        assert spell.raised is not None
        is_sensor = spell.sums["wild"] > spell.rows / 2
        figures = HeatFigures(
            peak=spell.peaks["reading"],
            spikes=spell.sums["spikes"],
            highest_known=float(learned.highest[sensor]),
            before_jump=spell.peaks.get("before"),
            rise=None if is_sensor else spell.peaks.get("rise"),
        )
        return Finding(
            source=self.source,
            key=f"hot:{spell.starts}:{sensor}",
            kind=AlertKind.SENSOR_DEFECT if is_sensor else AlertKind.OVERHEATING,
            starts=spell.starts,
            raised=spell.raised,
            ends=spell.ends,
            causes=(
                Deviation(learned.sensors[sensor], spell.peaks["excess"], typical=spell.peaks.get("typical")),
            ),
            detail="jump" if is_sensor else "",
            evidence=(spell.starts, spell.last + 1),
            level=spell.peaks["excess"] / float(learned.excess[sensor]),
            figures=figures.named(),
            milestones=dict(spell.milestones),
        )


def _habitual_spikes(reference: Rows, residuals: np.ndarray) -> np.ndarray:
    """What each sensor has exceeded its model by on several days of the reference period."""
    daily = pd.DataFrame(residuals).groupby(reference.steps // STEPS_PER_DAY).max().fillna(0).to_numpy()
    return np.sort(daily, axis=0)[-min(PARAMETERS.habitual, len(daily))]


def _hot_rows(learned: Ceilings, state: Watch, heat: Heat, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    """Mark the rows that are far too hot. Also return each row's rise over the model and its recent error."""
    residuals = rows.sound(learned.sensors) - heat.expected
    # The recent error is that of the steady rows alone, each taken before it counts in.
    kept, steady = 0.5 ** (1 / PARAMETERS.memory), np.flatnonzero(heat.steady)
    # A peer's model may be far off for a sound turbine, so only a rise that is certain counts.
    is_borrowed = not rows.setup.model.has_autoencoder
    least = learned.certain if is_borrowed else learned.excess
    bounded = np.clip(np.nan_to_num(residuals[steady]), -learned.certain, learned.certain)
    errors = np.vstack([state.error, smooth(bounded, PARAMETERS.memory, state.error)])
    recent, state.error = errors[np.cumsum(heat.steady) - heat.steady], errors[-1]
    seen_rows, state.steady_rows = (
        state.steady_rows + np.cumsum(heat.steady) - heat.steady,
        state.steady_rows + len(steady),
    )
    if is_borrowed:  # nothing is known of its error until it has run, and the first rows count in full
        recent = recent / np.where(seen_rows, 1 - kept**seen_rows, np.nan)[:, None]
    excess = (residuals - recent) * rows.setup.sensitivity
    hot = (np.minimum(excess, residuals) > least) & (heat.measured > learned.highest)
    far = (excess > learned.certain) & (residuals > learned.excess.clip(max=learned.certain / 2))
    if (
        len(learned.sensors) >= PARAMETERS.crowd
    ):  # when most parts are far off at once, it is the model or the data
        common = np.sort(np.nan_to_num(excess), axis=1)[:, len(learned.sensors) * 3 // 5, None]
        far &= excess - np.maximum(common - learned.excess.min() / 3, 0) * 2 > learned.certain
    far &= (rows.judged.assessment != Assessment.CURTAILED)[:, None]  # the model has seen little of that
    for sensor in np.flatnonzero(far.any(axis=0)):
        # A part with a new baseline may still do, for a while, what it did in the reference period.
        expected = heat.expected[:, sensor] - (0 if heat.shifts is None else heat.shifts[:, sensor])
        seen = np.interp(expected, learned.expected[:, sensor], learned.seen[:, sensor])
        hot[:, sensor] |= far[:, sensor] & (
            heat.measured[:, sensor] > seen + np.minimum(recent[:, sensor], 0)
        )
    return hot, residuals - recent
