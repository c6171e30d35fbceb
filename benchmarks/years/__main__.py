"""What a day of live samples and the work on the whole history cost, at one year and at twenty.

The rows are EDP's, repeated. Times are processor time, with the database's. The two farms take their
samples in turn, so that a busy machine slows both.
"""

import argparse
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing

from app.database.connection import open_database
from app.monitoring.scoring.judged import LONG_ALERTS_EVERY
from app.monitoring.scoring.settled import WHOLE_EVERY
from app.vocabulary import STEPS_PER_DAY
from benchmarks.installation import scratch_settings
from benchmarks.offshore.report import HEADER, Row
from benchmarks.offshore.service import vacuum
from benchmarks.years.history import LAST_YEAR, THIRD_YEAR, History, live_samples
from benchmarks.years.live import correct_old_day, take_sample
from benchmarks.years.stopwatch import Stopwatch

MOST_LIVE_RATIO = 1.5
_WARM_UP = 1  # the sample that loads the models


def measure_live(young: Stopwatch, old: Stopwatch, days: int, whole_review: float) -> Iterator[Row]:
    """`whole_review` is the old farm's, in seconds. It recurs too seldom to show in a day, so its share is added."""
    count = days * STEPS_PER_DAY
    for number, (signals, events) in enumerate(live_samples(_WARM_UP + count)):
        for watch in (young, old):
            take_sample(watch, signals, events)
            if number < _WARM_UP:
                watch.take()
    seconds = young.take(), old.take()
    for work in seconds[0]:
        yield Row(work, _compared(seconds[0][work] / count, seconds[1][work] / count))
    share = whole_review * (1 / LONG_ALERTS_EVERY + 1 / WHOLE_EVERY) / STEPS_PER_DAY
    yield Row("Its share of the reviews of the whole history", f"{share:.3g} s")
    short, long = sum(seconds[0].values()) / count, sum(seconds[1].values()) / count + share
    yield Row(
        "A live sample, in all",
        _compared(short, long),
        f"{MOST_LIVE_RATIO} times",
        long <= MOST_LIVE_RATIO * short,
    )


def _compared(short: float, long: float) -> str:
    return f"{short:.3g} s and {long:.3g} s: {long / short:.2f} times"


def measure(server: str | None, years: int, days: int) -> Iterator[Row]:
    young, old = History(1), History(years)
    with ExitStack() as stack:
        watches, seconds = {}, {}
        for history in (young, old):
            settings = stack.enter_context(scratch_settings(server))
            watch = watches[history] = Stopwatch(stack.enter_context(closing(open_database(settings))))
            history.build(watch, settings.home)
            seconds[history] = watch.take()
            vacuum(watch.database)
        growth = old.autumns / young.autumns
        for work, short in seconds[young].items():
            long = seconds[old][work]
            yield Row(
                f"{work}, whole history", _compared(short, long), f"{growth:g} times", long <= growth * short
            )
        if LAST_YEAR in (own := seconds[old]):
            yield Row("Account, the third year and the last", _compared(own[THIRD_YEAR], own[LAST_YEAR]))
        yield from measure_live(watches[young], watches[old], days, seconds[old]["Review"])
        short, long = (correct_old_day(watches[each], each) for each in (young, old))
        yield Row("A correction of a day in the third scored month", _compared(short, long))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.years", description=__doc__)
    parser.add_argument("--postgresql", metavar="URL", help="a server for scratch databases; else SQLite")
    parser.add_argument("--years", type=int, default=20, help="of the longer history")
    parser.add_argument("--days", type=int, default=1, help="of live samples")
    options = parser.parse_args()
    print(
        f"Three turbines with a status log, and 1 and {options.years} years of history.\n\n{HEADER}",
        flush=True,
    )
    missed = 0
    for row in measure(options.postgresql, options.years, options.days):
        print(row, flush=True)
        missed += row.met is False
    sys.exit(f"Aims missed: {missed}." if missed else 0)


if __name__ == "__main__":
    main()
