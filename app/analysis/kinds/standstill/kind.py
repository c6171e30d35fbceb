"""The words, severity and chart of a standstill."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.analysis.blocks import BLOCK_STEPS, median_across
from app.analysis.detection.context import Context
from app.analysis.detection.facts import Facts
from app.analysis.detection.findings import Finding
from app.analysis.detection.history import (
    History,
    Proof,
    Window,
    power_against_wind,
)
from app.analysis.detection.kind import Kind
from app.analysis.detection.words import (
    period,
)
from app.analysis.kinds.standstill.detector import PARAMETERS, StandstillDetector, StandstillFigures
from app.analysis.normal_behaviour.power import LOAD
from app.analysis.production.ledger import LossType
from app.vocabulary import AlertKind, Severity

_TITLES = {
    "": ("Turbine is standing still in usable wind", "Turbine stood still in usable wind"),
    "maintenance": ("Turbine is stopped for maintenance", "Turbine was stopped for maintenance"),
    "grid_outage": ("Turbine is waiting for the grid", "Turbine waited for the grid"),
}
_CHECKS = {
    "": [
        "Read the controller's first alarm, and see whether a remote reset is allowed.",
        "Check the safety chain, the grid connection and whether the turbine was left in manual or service mode.",
    ],
    "maintenance": ["Confirm that the work is planned, and that the turbine is released when it is done."],
    "grid_outage": ["Ask the grid operator when the connection returns, and check the farm's switchgear."],
}


class StandstillKind(Kind):
    name = AlertKind.STANDSTILL
    detectors = (StandstillDetector(),)
    component = ""
    loses = LossType.STOP
    critical_milestones = ("long",)

    def title(self, facts: Facts) -> str:
        return facts.tense(*_TITLES.get(facts.detail, _TITLES[""]))

    def sentence(self, facts: Facts, zone: str) -> str:
        figures = StandstillFigures.read(facts.figures)
        still = f"still {figures.stops:.0f} times" if figures.stops > 1 else "still"
        wind = f", through {figures.hours_of_wind:,.0f} hours of usable wind" if figures.hours_of_wind else ""
        return f"The turbine {facts.tense('has stood', 'stood')} {still} {period(facts, zone, with_time=True)}{wind}."

    def checks(self, facts: Facts) -> list[str]:
        return list(_CHECKS.get(facts.detail, _CHECKS[""]))

    def screen(self, finding: Finding, context: Context) -> Finding | None:
        """Light wind in which the neighbours produced nothing either was a calm, whatever the anemometer read."""
        curve = context.setup.model.require_power().curve
        is_light = 0 < -finding.causes[0].size < PARAMETERS.light_load * curve.rated
        if finding.detail or not (is_light and finding.evidence and context.neighbours):
            return finding
        first, stop = (step // BLOCK_STEPS for step in finding.evidence)
        loads = [
            each.column(LOAD)[max(first - each.first, 0) : stop - each.first] for each in context.neighbours
        ]
        most = np.fmax.reduce(median_across(np.array(loads)), initial=np.nan)
        return None if most < PARAMETERS.usable_load else finding

    def joins(self, earlier: Finding, later: Finding, context: Context) -> bool:
        return earlier.kind == later.kind and earlier.overlaps(later)

    def lead(self, alike: Sequence[Finding]) -> Finding:
        """The turbine's own wind and its neighbours' count different rows, so their hours add up."""
        hours = sum(StandstillFigures.read(each.figures).hours_of_wind for each in alike)
        figures = replace(StandstillFigures.read(alike[0].figures), hours_of_wind=hours)
        milestones = {name: step for each in reversed(alike) for name, step in each.milestones.items()}
        return replace(alike[0], figures=figures.named(), milestones=milestones)

    def severity(self, finding: Finding, sources: Sequence[str], context: Context) -> Severity:
        if "unplanned" not in finding.milestones:
            return Severity.INFO
        return Severity.CRITICAL if "long" in finding.milestones else Severity.WARNING

    def prove(self, facts: Facts, history: History, window: Window) -> Proof:
        return power_against_wind(facts, history, window)
