"""Counting a farm's alarm sequences."""

from collections.abc import Iterable
from datetime import timedelta

from app.analysis.sequences import DEFAULT_WINDOW, AlarmSequence, count_sequences, total_codes
from app.database.connection import Database
from app.errors import InvalidInputError
from app.insights.results import SequenceResult
from app.insights.status_log import hidden_codes, known_codes, read_log, require_log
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
        raise InvalidInputError(f"Set the window between 0 and {MAX_WINDOW_MINUTES} minutes.")


def update_sequences(
    database: Database, scope: Scope, *, window_minutes: float = DEFAULT_WINDOW_MINUTES
) -> SequenceResult:
    """Count and store, in transactions of its own."""
    check_window(window_minutes)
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
