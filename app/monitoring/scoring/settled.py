"""The part of a turbine's history that new rows can no longer change, so that a review need not read it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.tables import Alert, ScoringMark
from app.analysis.blocks import BLOCK_STEPS, BLOCKS_PER_DAY
from app.analysis.detection.context import PARAMETERS, recurrence_window
from app.analysis.judging.problems import settled_blocks
from app.analysis.judging.stretches import LEAD_IN
from app.fingerprints import fingerprint_number
from app.fleet.tables import Turbine
from app.grid import step_at
from app.monitoring.repairs import read_repairs
from app.monitoring.scoring.contexts import ScoringContext
from app.monitoring.scoring.earlier_alerts import methods
from app.vocabulary import STEPS_PER_DAY

WHOLE_EVERY = 28  # days
_LATEST_CHANGE = 30 * STEPS_PER_DAY  # rows that change longer after their time make the whole history due
# An alert that ended since then may still come back, also by such a late row.
_STAYS_OPEN = PARAMETERS.recurs_within + _LATEST_CHANGE


@dataclass(frozen=True)
class Settled:
    before: int  # a step. What was over by then stays as it is
    fingerprint: int  # of all else that it rests on. It holds once a whole review has stored it with the mark

    def may_come_back(self, ends: int, episodes: int) -> bool:
        """Whether an alert that ended at this step is still open. One of many episodes stays open for longer."""
        return ends + recurrence_window(episodes) - PARAMETERS.recurs_within >= self.before


def changes_the_past(first: int, now: int) -> bool:
    """Whether scoring from step `first` on, at the farm's step `now`, may change what is settled."""
    return first < now - _LATEST_CHANGE


def own_day(context: ScoringContext) -> int:
    """The number of the turbine's last scored day. Turbines begin theirs at different hours, to spread the work."""
    assert context.mark is not None
    return (settled_blocks(step_at(context.mark.scored_until)) + 9 * context.turbine.id) // BLOCKS_PER_DAY


def read_settled(session: Session, contexts: Sequence[ScoringContext]) -> dict[int, Settled]:
    """By turbine, for those whose model has scored for so long that it is worth leaving a part out."""
    long = {
        each.turbine.id: (each, before)
        for each in contexts
        if each.mark and (before := _settled_before(each.mark)) - 2 * LEAD_IN > step_at(each.mark.scored_from)
    }
    if not long:
        return {}
    farms, wishes, repairs = defaultdict(list), defaultdict(list), read_repairs(session, long)
    for farm_id, *turbine in session.execute(
        select(Turbine.farm_id, Turbine.id, Turbine.name, Turbine.latitude, Turbine.longitude)
        .add_columns(ScoringMark.past_revision)
        .join(ScoringMark)
        .where(Turbine.farm_id.in_({each.farm.id for each, _ in long.values()}))
        .order_by(Turbine.id)
    ):
        farms[farm_id].append(turbine)
    for turbine_id, *wish in session.execute(
        select(Alert.turbine_id, Alert.id, Alert.standalone, Alert.limit)
        .where(Alert.turbine_id.in_(long), Alert.standalone | Alert.limit.is_not(None))
        .order_by(Alert.id)
    ):
        wishes[turbine_id].append(wish)
    return {
        key: Settled(
            before,
            fingerprint_number(
                (methods(), each.loaded.version.id, each.farm.timezone, each.farm.adapts),
                (farms[each.farm.id], repairs[key], wishes[key]),
                own_day(each) // WHOLE_EVERY,
            ),
        )
        for key, (each, before) in long.items()
    }


def _settled_before(mark: ScoringMark) -> int:
    """It moves on four weeks at a time."""
    step = settled_blocks(step_at(mark.scored_until)) * BLOCK_STEPS - _STAYS_OPEN
    return step - step % (WHOLE_EVERY * STEPS_PER_DAY)
