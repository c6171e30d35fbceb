from sqlalchemy import delete, exists, func, select, update
from sqlalchemy.orm import aliased

from app.accounts import audit
from app.alerts.tables import Alert, AlertEvent
from app.database.farm_limit import limited_to
from tests.alerts.samples import add_alert


def test_a_query_that_forgets_the_farm_still_meets_only_its_rows(each_database):
    with each_database.writing() as session:
        own, other = add_alert(session), add_alert(session, farm="South")
        audit.record(session, actor="ops", action="anything")
    with limited_to([1]), each_database.writing() as session:
        assert session.get(Alert, other.id, with_for_update=True) is None
        assert session.connection().scalars(select(aliased(Alert).id)).all() == [own.id]
        assert session.scalar(select(func.count()).where(AlertEvent.id > 0)) == 1
        assert not session.scalar(select(exists().where(Alert.id == other.id)))
        assert audit.list_entries(session) == []
        assert session.execute(update(Alert).values(assignee="kim")).rowcount == 1
        assert session.execute(delete(AlertEvent)).rowcount == 1
        session.get(Alert, own.id).summary = "Changed"
    with limited_to([]), each_database.reading() as session:
        assert session.scalars(select(Alert)).all() == []
    with each_database.reading() as session:
        assert session.execute(select(Alert.assignee, Alert.summary).order_by(Alert.id)).all() == [
            ("kim", "Changed"),
            (None, other.summary),
        ]
