from datetime import timedelta

from sqlalchemy import select

from app.alerts.notifications.outbox import send_test
from app.alerts.notifications.sending import due_targets
from app.alerts.notifications.tables import Target, TargetKind
from app.alerts.notifications.targets import create_target
from app.fleet.tables import Farm, SqlSource
from app.imports.sql.sources import due_sources
from app.jobs.clock import undo_clock_jump
from app.times import wall_clock


def test_what_was_put_off_while_the_clock_was_a_year_ahead_is_due_again(each_database):
    now = wall_clock()
    with each_database.writing() as session:
        session.add(Farm(name="north"))
        session.flush()
        for name, ahead in (("jumped", timedelta(days=365)), ("hourly", timedelta(minutes=50))):
            given = {
                "url": "sqlite://",
                "query": "rows",
                "time_column": "t",
                "every_seconds": 3600,
                "lookback_hours": 1,
            }
            session.add(SqlSource(farm_id=1, name=name, active=True, due_at=now + ahead, **given))
            target = create_target(session, name=name, kind=TargetKind.WEBHOOK, url="http://127.0.0.1/")
            send_test(session, target).due_at = now + ahead
        session.get(Target, 1).digested_until = now + timedelta(days=365)
    with each_database.writing() as session:
        assert not due_sources(session) and not due_targets(session)
        undo_clock_jump(session)
    with each_database.reading() as session:
        assert (list(due_sources(session)), list(due_targets(session))) == ([1], [1])
        assert now <= session.scalar(select(Target.digested_until).filter_by(id=1)) <= wall_clock()
