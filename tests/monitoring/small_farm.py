"""Two simulated turbines with a month of history, and the means to feed them more."""

from datetime import timedelta
from functools import cache

from sqlalchemy import select, update

from app.alerts.queries import AlertFilter, AlertOrder, list_alerts
from app.demo.simulation import simulate_turbine
from app.demo.spec import FarmSpec
from app.fleet.tables import Farm, Turbine
from app.imports.importing import file_source, run_import
from app.ingest.results import ReadOptions
from app.monitoring.scoring.due import due_turbines
from app.monitoring.scoring.score import score_turbine

SPEC = FarmSpec(turbines=2, days=100, training_days=60, trips_per_year=0)
BEARING = "generator_rear_bearing_temperature"


def day(number):
    return SPEC.train_until + timedelta(days=number)


@cache
def _history(name):
    return simulate_turbine(SPEC, SPEC.turbine_names.index(name)).signals


def rows(name, first, last, *, hot=None):
    """Days are counted from the end of training. `hot` is a range of days with the bearing 8 °C too warm."""
    signals = _history(name).copy()
    if hot:
        signals.loc[(signals.index >= day(hot[0])) & (signals.index < day(hot[1])), BEARING] += 8
    return signals[(signals.index >= day(first)) & (signals.index < day(last))]


def feed(database, folder, name, signals):
    signals.to_csv(path := folder / "rows.csv")
    run_import(database, [file_source(path, ReadOptions(turbine=name))], farm="sim")
    with database.writing() as session:  # the simulated stops for service last up to eight hours
        session.execute(update(Farm).values(standstill_hours=9))


def turbine_named(session, name):
    return session.scalars(select(Turbine).where(Turbine.name == name)).one()


def score_due(database):
    with database.reading() as session:
        due = due_turbines(session)
    scored = [score_turbine(database, turbine_id) for turbine_id in due]
    if scored:  # a turbine that was judged before its neighbour is due once more
        score_due(database)
    return scored


def alerts(database, *kinds):
    with database.reading() as session:
        found = list_alerts(session, AlertFilter(kinds=kinds), order=AlertOrder.OLDEST)
    return [item.describe() for item in found]


def findings(database):
    """What the data says, without ids or wall-clock times."""
    return [alert.model_dump(exclude={"id", "url", "chart_url", "updated_at"}) for alert in alerts(database)]
