"""The words and chart of a rule's alert. It has no detector: `app.alerts.rules` applies the rules."""

from datetime import timedelta

import pandas as pd

from app.analysis.breaches import BreachFigures
from app.analysis.detection.facts import Facts
from app.analysis.detection.history import History, Proof, Window
from app.analysis.detection.kind import Kind
from app.analysis.detection.words import checks_for_part, named, period
from app.analysis.formulas import Term, parse
from app.analysis.units import PER_KELVIN
from app.vocabulary import AlertKind

_LEAST_AROUND = timedelta(hours=12)


class RuleKind(Kind):
    name = AlertKind.RULE
    is_users_own = True

    def title(self, facts: Facts) -> str:
        return facts.detail or self.label

    def sentence(self, facts: Facts, zone: str) -> str:
        if not facts.condition:
            return super().sentence(facts, zone)
        figures, comparison = BreachFigures.read(facts.figures), _leading(facts)
        measure = comparison.operands[0]
        lasting = f" for {figures.minutes:,.0f} minutes or more," * (figures.minutes > 10)
        state = f"{facts.tense('has been', 'was')} met{lasting} {period(facts, zone, with_time=True)}"
        subject = named(facts.causes[0]) if measure.operation == "sensor" else measure.text
        verb = {">": "reached", "<": "fell to"}.get(comparison.operation[0], "read")
        reading = f"{float(f'{figures.worst:.6g}'):,.10g} {_unit(facts, measure)}".strip()
        return f"The condition “{facts.condition}” {state}. {subject} {verb} {reading}."

    def checks(self, facts: Facts) -> list[str]:
        return [
            *(checks_for_part(facts) if _fits_part_checks(facts) else ()),
            "Compare the readings with a second measurement, to rule out a sensor or its cable.",
            "If the turbine is sound, change the rule's limit or duration.",
        ]

    def prove(self, facts: Facts, history: History, window: Window) -> Proof | None:
        end = facts.end or window[1]
        around = max(end - facts.start, _LEAST_AROUND)
        window = max(window[0], facts.start - around), min(window[1], end + around)
        comparison = _leading(facts)
        stored = history.readings(comparison.sensors, window)
        readings = {name: values.to_numpy() for name, values in stored.items()}
        measured, limit = (each.evaluate(readings, len(stored)) for each in comparison.operands)
        series = pd.DataFrame({"measured": measured, "expected": limit}, stored.index)
        measure = comparison.operands[0]
        return Proof(
            "Against the rule's limit",
            f"The rule is “{facts.condition}”. The alert's time is shaded.",
            series,
            _unit(facts, measure),
            window,
            label=measure.text,
            expected_label="The rule's limit",
            keeps_peaks=True,
        )


def _leading(facts: Facts) -> Term:
    return parse(facts.condition).comparisons[int(BreachFigures.read(facts.figures).comparison)]


def _fits_part_checks(facts: Facts) -> bool:
    """Those for a high reading are about heat, so they do not fit a high speed or a warm day."""
    if not facts.condition or _leading(facts).operands[0].operation != "sensor":
        return False
    first = facts.causes[0]
    return first.deviation < 0 or (
        first.deviation > 0 and first.unit in PER_KELVIN and first.component != "Ambient"
    )


def _unit(facts: Facts, measure: Term) -> str:
    return measure.unit({cause.sensor: cause.unit for cause in facts.causes})
