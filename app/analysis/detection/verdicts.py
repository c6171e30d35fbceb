"""The verdict on the repair of a sensor's deviation: by its size just before and just after, at the same loads."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np

from app.analysis.blocks import BLOCK_STEPS
from app.analysis.detection.context import PARAMETERS as JOINING
from app.analysis.detection.facts import CauseOut, Facts
from app.analysis.detection.history import History, Outcome, Verdict, Window
from app.analysis.detection.words import signed
from app.analysis.normal_behaviour.residuals import PARAMETERS, Residual, clearest_of
from app.grid import step_at
from app.vocabulary import STEP

_Reader = Callable[[str, Window], Residual | None]
_BEFORE = PARAMETERS.before * BLOCK_STEPS * STEP
_MUST_RUN = Verdict(Outcome.TOO_EARLY, "the turbine must first run for a day, at loads at which it showed")
_CAME_BACK = Verdict(Outcome.DID_NOT_WORK, "the deviation has come back since", was_mended=True)
_HAD_GONE = "the deviation did not show just before it. If the work was done earlier, correct its time"


@dataclass(frozen=True)
class _Course:
    """One cause's residual around a repair. Times are steps."""

    cause: CauseOut
    residual: Residual
    starts: int
    repair: int

    @property
    def sign(self) -> float:
        return float(np.sign(self.cause.deviation))

    @cached_property
    def sizes(self) -> tuple[float, float] | None:
        return self.residual.around(self.repair, self.starts, self.sign)

    @property
    def is_surely_mended(self) -> bool:
        return self.residual.is_surely_mended(self.repair, self.starts, self.sign)

    @property
    def least(self) -> float:
        """The size from which the deviation counts as there."""
        error = self.residual.error_before(self.repair, self.starts)
        return float(np.fmin(error, PARAMETERS.left * abs(self.cause.deviation)))

    def is_back(self, before: float, ends: int | None) -> bool:
        """Whether it has shown again since the repair, about as large as `before` it."""
        spans = self.residual.showing(self.starts, self.starts, ends, self.sign, [self.repair])[1:]
        sizes = (
            self.residual.size(began, until, self.sign) for began, _, until in spans if began >= self.repair
        )
        return any(size and size.typical / before >= PARAMETERS.as_large for size in sizes)

    def shows_lately(self) -> bool:
        size = self.residual.size(self.repair, None, self.sign)
        return size is not None and self.sign * size.latest >= self.least


def judge_by_residuals(
    plain: Verdict,
    facts: Facts,
    history: History,
    since: Window,
    *,
    is_lasting: bool,
    read: _Reader | None = None,
) -> Verdict:
    """Refine the `plain` verdict, which goes by the alert's end alone. Spikes have no lasting size to compare.

    `read` gives a sensor's residual in a window, if that is not the history's own.
    """
    read = read or history.residual
    if not facts.causes or (first := _course(facts.causes[0], facts, read, since)) is None:
        return plain
    also_hot = (
        each for each in facts.causes[1:] if is_lasting and min(each.deviation, first.cause.deviation) > 0
    )
    courses = [first, *filter(None, (_course(each, facts, read, since) for each in also_hot))]
    if (sizes := first.sizes) is None:
        if _has_come_back(facts, since):
            return _CAME_BACK
        has_run = len(first.residual.known(first.repair, None)) >= PARAMETERS.compared
        if facts.end is None:
            still_shows = has_run and any(each.shows_lately() for each in courses)
            return _MUST_RUN if is_lasting and not still_shows else plain
        return plain if has_run or plain.outcome is Outcome.DID_NOT_WORK else _MUST_RUN
    if is_lasting:
        plain = _compare(plain, facts, courses, since[1])
        if plain.outcome is Outcome.WORKED:
            plain = _unless_a_pause(plain, facts, _clearest(courses)[0], since)
    return replace(plain, deviation=sizes[1])


def _course(cause: CauseOut, facts: Facts, read: _Reader, since: Window) -> _Course | None:
    residual = read(cause.sensor, (min(facts.start, since[0]) - _BEFORE, since[1]))
    return None if residual is None else _Course(cause, residual, step_at(facts.start), step_at(since[0]))


def _compare(plain: Verdict, facts: Facts, courses: list[_Course], until: datetime) -> Verdict:
    """Sizes are quoted only where they bear the verdict out."""
    clearest, (before, after) = _clearest(courses)
    if clearest.sign * before <= PARAMETERS.left * clearest.least:
        is_unproven = plain.outcome is Outcome.WORKED
        return Verdict(Outcome.TOO_EARLY, _HAD_GONE, is_final=True) if is_unproven else plain
    where, unit = "" if clearest is courses[0] else f" of {clearest.cause.sensor}", clearest.cause.unit
    compared = (
        f"the deviation{where} was {signed(before, unit)} just before it, "
        f"and {signed(after, unit)} after it at the same loads"
    )
    if not clearest.residual.is_mended(clearest.repair, clearest.starts, clearest.sign):
        went_soon = plain.outcome is Outcome.WORKED and facts.end is not None and facts.end < until
        return plain if went_soon else Verdict(Outcome.DID_NOT_WORK, compared)
    ends = None if facts.end is None else step_at(facts.end)
    if plain.outcome is not Outcome.WORKED and clearest.is_back(before, ends):
        return Verdict(Outcome.DID_NOT_WORK, f"{compared}, but it came back", was_mended=True)
    if facts.end is not None:
        return Verdict(Outcome.WORKED, compared)
    lingering = next((each.cause.sensor for each in courses if each.shows_lately()), None)
    remains = f"{lingering} still deviates" if lingering else "the alert is firing"
    return Verdict(plain.outcome, f"{compared}, but {remains}", was_mended=True)


def _unless_a_pause(worked: Verdict, facts: Facts, clearest: _Course, since: Window) -> Verdict:
    """A problem that comes and goes by itself must stay away for a season, unless its fall at the repair is plain."""
    repaired_at, until = since
    if sum(each.starts_at < repaired_at for each in facts.episodes) < JOINING.intermittent:
        return worked
    if _has_come_back(facts, since):
        return _CAME_BACK
    wait = JOINING.recurs_within * STEP
    if clearest.is_surely_mended or until > max(repaired_at, facts.end or until) + wait:
        return worked
    doubt = f"it has come and gone by itself before, so it must stay away for {wait.days} days"
    return Verdict(Outcome.TOO_EARLY, f"{worked.reason}. But {doubt}")


def _has_come_back(facts: Facts, since: Window) -> bool:
    """Whether a further episode of the alert began after the repair."""
    return any(since[0] < each.starts_at < since[1] for each in facts.episodes)


def _clearest(courses: list[_Course]) -> tuple[_Course, tuple[float, float]]:
    """The sensor of the alert's component that decides on the repair, with its sizes."""
    first = courses[0]
    own = [
        (each, sizes)
        for each in courses
        if each.cause.component == first.cause.component and (sizes := each.sizes)
    ]
    return own[clearest_of([each.residual for each, _ in own], first.repair, first.starts, first.sign)]
