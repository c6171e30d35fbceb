"""Counting a farm's alarm sequences."""

from collections.abc import Iterable
from datetime import timedelta

from sqlalchemy.orm import Session

from app.alerts.lost_energy import update_lost_energy
from app.analysis.sequences import DEFAULT_WINDOW, AlarmSequence, count_sequences, total_codes
from app.analysis.stoppages import Stoppage
from app.database.connection import Database
from app.errors import InvalidInputError
from app.insights.results import SequenceResult
from app.insights.status_log import has_log, hidden_codes, known_codes, read_log, require_log
from app.insights.stoppages import read_stoppages
from app.insights.store import Scope, data_revision, save_result
from app.times import wall_clock
from app.vocabulary import Ranking

DEFAULT_WINDOW_MINUTES = DEFAULT_WINDOW / timedelta(minutes=1)
MAX_WINDOW_MINUTES = 24 * 60
TELLING_COUNT = 5
_MOST_KEPT = 2000  # of stoppages, and of sequences with routine messages


def check_window(minutes: float) -> None:
    if not 0 <= minutes <= MAX_WINDOW_MINUTES:
        raise InvalidInputError(
            f"Set the window between 0 and {MAX_WINDOW_MINUTES} minutes.", field="window_minutes"
        )


def update_sequences(
    database: Database, scope: Scope, *, window_minutes: float = DEFAULT_WINDOW_MINUTES
) -> SequenceResult:
    """Count and store, in transactions of its own."""
    check_window(window_minutes)
    update_lost_energy(database, scope.farm.id)
    with database.reading() as session:
        require_log(session, scope)
        revision, log = data_revision(session, scope), read_log(session, scope)
        hidden = hidden_codes(session, scope.farm)
        routine = sorted(code for code, known in known_codes(session, scope.farm).items() if known.is_routine)
        found = read_stoppages(session, scope)

    def counted(left_out: list[str]) -> tuple[AlarmSequence, ...]:
        window = timedelta(minutes=window_minutes)
        return tuple(count_sequences(log, window=window, hidden_codes=left_out, stoppages=found.stoppages))

    totals = total_codes(log)
    result = SequenceResult(
        computed_at=wall_clock(),
        window_minutes=window_minutes,
        hidden_codes=tuple(hidden),
        alarms=sum(total.alarms for total in totals if total.code not in {*hidden, *routine}),
        sequences=counted(hidden + routine),
        totals=tuple(totals),
        routine_codes=tuple(routine),
        with_routine=counted(hidden)[:_MOST_KEPT] if routine else (),
        stoppages=found.stoppages[:_MOST_KEPT],
        first_alarms=found.first_alarms,
        recurrences=found.recurrences,
    )
    with database.writing() as session:
        save_result(session, scope, result, revision=revision)
    return result


def list_stoppages(
    session: Session, scope: Scope, result: SequenceResult, *, first_alarm: str = "", offset: int, limit: int
) -> tuple[list[Stoppage], int]:
    """A stretch of the stoppages, the costliest first, and how many there are. `first_alarm` narrows them to a code.

    A result keeps only the costliest. Those beyond are worked out afresh.
    """

    def chosen(stoppages: Iterable[Stoppage]) -> list[Stoppage]:
        return [each for each in stoppages if first_alarm in ("", each.code)]

    found = chosen(result.stoppages)
    total = sum(each.stoppages for each in result.first_alarms if first_alarm in ("", each.code))
    if len(found) < min(offset + limit, total) and has_log(session, scope):
        found = chosen(read_stoppages(session, scope).stoppages)
        total = len(found)
    return found[offset : offset + limit], total


def usual_ranking(sequences: Iterable[AlarmSequence]) -> Ranking:
    """By energy where the signals tell it."""
    return Ranking.ENERGY if any(sequence.energy_lost_mwh for sequence in sequences) else Ranking.COUNT


def rank_sequences(sequences: Iterable[AlarmSequence], ranking: Ranking) -> list[AlarmSequence]:
    """By lift, those seen under five times come last: any chance meeting of rare codes has a huge lift."""
    if ranking is Ranking.LIFT:
        return sorted(sequences, key=lambda sequence: (sequence.count < TELLING_COUNT, -sequence.lift))
    if ranking is Ranking.COUNT:
        return sorted(sequences, key=lambda sequence: -sequence.count)

    def by_cost(sequence: AlarmSequence) -> tuple[float, ...]:
        energy = (sequence.energy_lost_mwh or 0) * (ranking is Ranking.ENERGY)
        return -energy, -sequence.hours_lost, -sequence.count, -len(sequence.codes)

    # One long stop holds dozens of runs. Only the longest of those with the very same cost keeps its place.
    ranked, costs = sorted(sequences, key=by_cost), set()
    leading: list[AlarmSequence] = []
    repeating: list[AlarmSequence] = []
    for sequence in ranked:
        cost = (sequence.stoppages, sequence.hours_lost, sequence.energy_lost_mwh)
        (repeating if cost in costs or not sequence.stoppages else leading).append(sequence)
        costs.add(cost)
    return leading + repeating
