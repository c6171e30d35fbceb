"""A flat top under rated power, in wind that offers more."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from app.analysis.detectors.boundary import Detector, Deviation, Finding, Progress, Rows, Setup, parameter
from app.analysis.detectors.output import Curve, learn_output
from app.analysis.detectors.spells import Rule, Spell, Spells
from app.analysis.energy_loss import HOURS_PER_ROW
from app.analysis.operation import FREE_MODES, corroborated_power, is_among, pitched_out
from app.analysis.units import KILOWATTS, SHARES
from app.vocabulary import STEPS_PER_DAY, AlertKind, SensorRole


@dataclass(frozen=True)
class Parameters:
    """Loads are shares of rated power."""

    lowest: float = parameter(0.05, "load", "below it the turbine is as good as stopped")
    highest: float = parameter(0.92, "load", "the knee of a healthy curve is round above it")
    flat: tuple[float, float] = parameter((0.02, 0.008), "load", "from row to row, with and without pitching")
    shortfall: tuple[float, float] = parameter(
        (0.06, 0.15), "load", "under the curve, with and without pitching"
    )
    same_level: float = parameter(0.05, "load", "a controller holds its limit closer than this")
    rows: int = parameter(18, "rows", "healthy turbines show at most an hour of flat top a day")
    forgets: int = parameter(2, "rows", "above the level; no limit allows that")
    released: int = parameter(12, "rows", "two hours above the level")
    reopens_within: int = parameter(
        1008, "steps", "a limit that comes back within a week is the same trouble"
    )
    reopens: int = parameter(9, "rows", "half of what it takes at first")
    habitual: int = parameter(20, "days", "with one limit in the reference period, as for noise at night")


PARAMETERS = Parameters()
_RULE = Rule(
    PARAMETERS.rows, PARAMETERS.forgets, PARAMETERS.released, PARAMETERS.reopens_within, PARAMETERS.reopens
)


@dataclass(frozen=True)
class Limits:
    curve: Curve
    set_points: dict[str, float]  # by sensor: the factor that makes its reading a load
    habitual: list[float]


@dataclass
class Tops:
    spells: Spells = field(default_factory=Spells)
    previous: float = np.nan  # the last row's load
    level: float = 0.0


class Derating(Detector[Limits, Tops]):
    source = "derating"
    learned_type = Limits
    state_type = Tops

    def learn(self, reference: Rows, normal: np.ndarray) -> Limits:
        curve = learn_output(reference, normal)
        limits = Limits(curve, _set_points(reference, curve), [])
        held, load, _ = _held_rows(limits, reference, np.nan)
        levels = np.round(load[held] / PARAMETERS.same_level)
        days = reference.steps[held] // STEPS_PER_DAY
        habitual = [
            float(np.median(load[held][levels == level]))
            for level in np.unique(levels)
            if (np.unique_counts(days[levels == level]).counts >= PARAMETERS.reopens).sum()
            >= PARAMETERS.habitual
        ]
        return replace(limits, habitual=habitual)

    def sensors(self, learned: Limits) -> Sequence[str]:
        return list(learned.set_points)

    def start(self, learned: Limits, setup: Setup, first: int) -> Tops:
        return Tops()

    def advance(self, learned: Limits, state: Tops, rows: Rows) -> Progress:
        held, load, offered = _held_rows(learned, rows, state.previous)
        spells, state.previous = state.spells, float(load[-1])
        for row in spells.rows_to_visit(held):
            step, above = rows.first + row, float(load[row]) - state.level
            if held[row]:
                if abs(above) > PARAMETERS.same_level and spells.current and spells.current.raised is None:
                    spells.current = None  # so far it was chance
                state.level += above if spells.current is None else above / PARAMETERS.reopens
                spell = spells.count_for(step, _RULE)
                spell.add(lost=offered[row] - load[row], held=offered[row] - load[row])
                spell.peaks["level"] = state.level
            elif above > PARAMETERS.same_level:
                spells.count_against(step, _RULE)
            elif spells.current and abs(above) < PARAMETERS.same_level and offered[row] > load[row]:
                spells.current.add(lost=offered[row] - load[row])  # the limit takes the gusts of such a row
        ended = spells.take_over(rows.first + len(rows), _RULE)
        return Progress([self._finding(spell, learned.curve) for spell in ended], shared=held)

    def ongoing(self, learned: Limits, state: Tops, setup: Setup, now: int) -> list[Finding]:
        return [self._finding(spell, learned.curve) for spell in state.spells.ongoing()]

    def _finding(self, spell: Spell, curve: Curve) -> Finding:
        assert spell.raised is not None
        level = spell.peaks["level"]
        return Finding(
            source=self.source,
            key=f"derating:{spell.starts}",
            kind=AlertKind.DERATING,
            starts=spell.starts,
            raised=spell.raised,
            ends=spell.ends,
            causes=(Deviation(curve.power, -spell.sums["held"] / spell.rows * curve.rated),),
            evidence=(spell.starts, spell.last + 1),
            level=(1 - level) / (1 - PARAMETERS.highest),
            figures={
                "limit": level * curve.rated,
                "limit_share": level,
                "hours_held": spell.rows * HOURS_PER_ROW,
            },
            energy_lost_mwh=curve.megawatt_hours(spell.sums["lost"]),
        )


def _held_rows(limits: Limits, rows: Rows, previous: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows that are held down without a known reason, and each row's load and offered load."""
    curve, envelope = limits.curve, rows.setup.model.envelope
    output, values = curve.output(rows), rows.sound(rows.setup.columns)
    load = output.load
    change, short = np.abs(np.diff(load, prepend=previous)), output.offered - load
    pitched = pitched_out(envelope, values, load * curve.rated)
    held = pitched & (change < PARAMETERS.flat[0]) & (short > PARAMETERS.shortfall[0])
    # Without the blades' word, a power sensor that is stuck would look the same.
    others = corroborated_power(envelope, values) / curve.rated
    alive = np.where(np.isnan(others), change > 0, others < load + PARAMETERS.same_level)
    held |= alive & (change < PARAMETERS.flat[1]) & (short > PARAMETERS.shortfall[1])
    held &= (load > PARAMETERS.lowest) & (load < PARAMETERS.highest) & is_among(rows.modes, FREE_MODES)
    ordered = rows.readings(list(limits.set_points)) * list(limits.set_points.values())
    for limit in (*ordered.T, *limits.habitual):
        held &= ~(np.abs(limit - load) < PARAMETERS.same_level)
    return held, load, output.offered


def _set_points(reference: Rows, curve: Curve) -> dict[str, float]:
    """Settings that mostly stand at rated power, in a unit of power or as a share."""
    found = {}
    for name, traits in reference.setup.traits.items():
        if traits.role is not SensorRole.SETTING or traits.unit not in ("", "kW", *KILOWATTS, *SHARES):
            continue
        if not np.isfinite(readings := reference.readings([name])[:, 0]).any():
            continue
        in_kilowatts = KILOWATTS.get(traits.unit, 1.0) / (curve.rated_kw or curve.rated)
        top = float(np.nanquantile(readings, 0.99))
        if fitting := [factor for factor in (in_kilowatts, *SHARES.values()) if 0.9 < top * factor < 1.3]:
            found[name] = fitting[0]
    return found
