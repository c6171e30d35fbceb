"""A kind of alert describes itself, so that judging and the pages know none by name."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any, ClassVar

import numpy as np

from app.analysis.blocks import BLOCK_STEPS
from app.analysis.detection.context import Context
from app.analysis.detection.detector import Detector
from app.analysis.detection.facts import Facts
from app.analysis.detection.findings import Finding, Problem
from app.analysis.detection.history import History, Outcome, Proof, Verdict, Window
from app.analysis.detection.words import deviation_phrase, named, period
from app.analysis.normal_behaviour.inputs import Setup
from app.analysis.normal_behaviour.power import LOAD
from app.analysis.production.ledger import LossType
from app.vocabulary import STEPS_PER_DAY, Severity

CARRIED = {each: f"was {each}" for each in Severity}  # milestones of a problem that an earlier model found
LEARNED = "learned"  # its figure: the share of the present model's reference period that lay under it
_STILL_THERE = timedelta(days=3)
_STILL_STANDS = timedelta(days=1)
RUNNING = 0.02  # of rated power


class Kind:
    """Only `name` is required. Override what applies."""

    name: str  # stored with its alerts, so it never changes. At most 32 characters
    detectors: ClassVar[Sequence[Detector[Any, Any]]] = ()
    parameters: ClassVar[object] = None  # of its judging. When they change, the findings are judged again
    component: ClassVar[str | None] = None  # None takes that of the first cause

    # What an alert of this kind means
    silences: ClassVar[bool] = False  # no data arrives
    loses: ClassVar[LossType | None] = None  # the ledger's losses with which the alert is charged
    breaks_sensor: ClassVar[bool] = False  # its sensors' readings cannot be trusted
    drifts: ClassVar[bool] = False  # its sensors lastingly depart from the models, so it has a trend
    acceptable: ClassVar[bool] = False  # it may be closed as the new normal
    forewarns: ClassVar[bool] = False  # of a part's failure, so it counts in the backtest
    is_standing: ClassVar[bool] = (
        False  # it was there from the start, and is found without the turbine's model
    )
    is_users_own: ClassVar[bool] = False  # a person's rule raises it, which says nothing of what is normal
    recurs: ClassVar[bool] = False  # when it comes back on the same sensor, it is a further episode
    may_become: ClassVar[Sequence[str]] = ()  # other kinds that the same problem may be taken for
    alarm_lead: ClassVar[timedelta | None] = None  # how long before it a status event may have set it off

    shows_at_once: ClassVar[bool] = False  # its evidence ends with the last row that showed it

    precedence: ClassVar[int] = 0  # of several kinds in one problem, the highest names it
    found_again_within: ClassVar[int] = 24  # three-hour blocks of running, by a new model
    critical_milestones: ClassVar[Sequence[str]] = ()  # they date the moment at which it became critical

    @property
    def label(self) -> str:
        return self.name.replace("_", " ").capitalize()

    @property
    def stops(self) -> bool:
        return self.loses is LossType.STOP

    @property
    def lowers_power(self) -> bool:
        """The turbine runs, but gives less than it could."""
        return self.loses is not None and not self.stops

    @property
    def halts(self) -> bool:
        """While it lasts, there is no running turbine to be seen."""
        return self.silences or self.stops

    @property
    def is_of_sensors(self) -> bool:
        """It rests on sensors that disagree with the others. A drift may turn out to be a defect, and the reverse."""
        return self.drifts or self.breaks_sensor

    # Words

    def title(self, facts: Facts) -> str:
        """The problem in plain words, without tag names."""
        return self.label

    def sentence(self, facts: Facts, zone: str) -> str:
        """What, how much and since when. Times are in that zone."""
        if not facts.causes:
            return f"{self.label} {period(facts, zone)}."
        first = facts.causes[0]
        return f"{named(first)} {facts.tense('is', 'was')} {deviation_phrase(first)} {period(facts, zone)}."

    def checks(self, facts: Facts) -> list[str]:
        """What to look at first."""
        return []

    def peak(self, facts: Facts) -> tuple[str, float, float] | None:
        """For the alert's page: a label, the first cause's highest reading, and the highest that was known before."""
        return None

    # Judging. Findings come in the order in which they were raised.

    def screen(self, finding: Finding, context: Context) -> Finding | None:
        """The finding as other evidence leaves it, or None to set it aside."""
        return finding

    def overrules(self, other: Finding, context: Context) -> bool:
        """Whether a finding of any kind is to be set aside, because this kind knows better."""
        return False

    def doubts_reading(self, finding: Finding) -> bool:
        """Whether the finding may mean that its first sensor reads wrongly."""
        return False

    def is_dead(self, finding: Finding) -> bool:
        """Whether the finding says that its first sensor no longer follows what it measures."""
        return False

    def is_hot(self, finding: Finding, setup: Setup) -> bool:
        """Whether the finding says that a part is too hot."""
        return False

    def explains(self, cause: Finding, symptom: Finding, context: Context) -> bool:
        """Whether a finding of this kind accounts for another that began with it or during it. Both have causes."""
        return False

    def joins(self, earlier: Finding, later: Finding, context: Context) -> bool:
        """Whether two findings are one problem. At least one is of this kind."""
        return False

    def lead(self, alike: Sequence[Finding]) -> Finding:
        """The one that speaks for a problem's findings of this kind."""
        return alike[-1]

    def merge(self, members: Sequence[Finding], context: Context) -> Finding:
        """All findings of one problem as one. Symptoms may linger, but the problem is over when its cause is."""
        alike = [each for each in members if each.kind == self.name]
        merged = spanning(self.lead(alike), alike)
        if self.recurs and merged.episodes:
            merged = replace(merged, figures=merged.figures | {"episodes": len(merged.episodes)})
        energies = [each.energy_lost_mwh for each in alike if each.energy_lost_mwh is not None]
        return replace(
            merged,
            starts=members[0].starts if members[0].raised < merged.starts else merged.starts,
            raised=members[0].raised,
            energy_lost_mwh=sum(energies) if energies else None,
        )

    def severity(self, finding: Finding, sources: Sequence[str], context: Context) -> Severity:
        """Of a merged finding, which these detectors agree on."""
        return Severity.WARNING

    def rank(self, finding: Finding, members: Sequence[Finding], context: Context) -> Problem:
        sources = tuple(dict.fromkeys(each.source for each in (finding, *members)))
        earlier = (each for each in Severity if any(CARRIED[each] in member.milestones for member in members))
        severity = max(
            self.severity(finding, sources, context), *earlier, Severity.INFO, key=list(Severity).index
        )
        if severity is not Severity.CRITICAL:
            return Problem(finding, severity, sources)
        known = [step for name, step in finding.milestones.items() if name in self.critical_milestones]
        since = min(known, default=finding.evidence[1] if finding.evidence else 0)
        return Problem(finding, severity, sources, max(since, finding.raised))

    def carry(self, finding: Finding, context: Context) -> Finding | None:
        """What becomes of a firing alert of an earlier model, unless the present one finds it too.

        It goes on until the present model has had the time to. None withdraws it.
        """
        assert context.own is not None
        if self.breaks_sensor and finding.causes and finding.sensors[0] not in context.setup.columns:
            return finding  # the present model has left the sensor out, and cannot tell
        since = max(finding.spans[-1][0], context.model_from) // BLOCK_STEPS - context.own.first
        load = context.own.column(LOAD)[max(since, 0) :]
        needed = 1 if self.halts else self.found_again_within
        if np.count_nonzero(np.isfinite(load) if self.silences else load > RUNNING) < needed:
            return finding
        return finding.ended(context.model_from) if finding.raised <= context.model_from else None

    # Evidence

    def prove(self, facts: Facts, history: History, window: Window) -> Proof | None:
        """The chart that proves the alert. With None, its page shows the readings of its sensors."""
        return None

    def judge_repair(self, facts: Facts, history: History, since: Window) -> Verdict:
        """`since` runs from the repair to the end of the scored data, or to the next repair of the component.

        It has not worked while the alert fires.
        """
        seen_until = facts.end or min(facts.evidence_until or since[1], since[1])
        if facts.end is None and (self.drifts or facts.figures.get("episodes")):
            seen_until = since[1]  # its evidence is that of its worst time
        if self.shows_at_once:  # its end may wait days for the wind that proves it
            seen_until = min(seen_until, facts.evidence_until or seen_until)
        if seen_until > since[0] + (_STILL_STANDS if self.halts or self.shows_at_once else _STILL_THERE):
            course = "is still firing" if facts.end is None else "went on"
            return Verdict(
                Outcome.DID_NOT_WORK, f"the alert {course} {_days(seen_until - since[0])} after it"
            )
        if facts.end is not None:
            return Verdict(Outcome.WORKED, "the alert is over")
        return Verdict(Outcome.TOO_EARLY, "the alert is still firing, but needs some days of wind to end")


def _days(length: timedelta) -> str:
    return f"{length.days} days" if length.days > 1 else "a day"


def spanning(lead: Finding, members: Sequence[Finding]) -> Finding:
    """The lead, from the start of the first member to the end of the last. A day without any parts two episodes."""
    episodes = [members[0].spans[0]]
    for starts, raised, ends in sorted(
        (span for each in members for span in each.spans), key=lambda span: span[1]
    ):
        began, known, until = episodes[-1]
        if until is not None and starts > until + STEPS_PER_DAY:
            episodes.append((starts, raised, ends))
        else:
            episodes[-1] = began, known, None if ends is None or until is None else max(ends, until)
    return replace(
        lead,
        starts=members[0].starts,
        raised=members[0].raised,
        ends=episodes[-1][2],
        episodes=tuple(episodes) if len(episodes) > 1 else (),
    )
