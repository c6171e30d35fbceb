import random
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from app.alerts import handling
from app.alerts.changes import record_change
from app.alerts.feed import read_feed
from app.alerts.queries import AlertFilter, AlertOrder, count_alerts, get_alert, list_alerts
from app.errors import ConflictError, InvalidInputError
from app.fleet.farms import get_farm, get_turbine
from app.monitoring.upkeep.merging import delete_farm, delete_turbine, rename_turbine
from app.times import wall_clock
from app.vocabulary import AlertState, Severity
from tests.alerts.samples import START, add_alert


def ids(found):
    return [getattr(item, "alert", item).id for item in found]


def test_filters_and_search_find_the_same_alerts_on_each_database(each_database):
    with each_database.writing() as session:
        add_alert(session)
        add_alert(session, turbine="T02", severity=Severity.CRITICAL, summary="Oil is 50% low", sensor="oil")
        old = add_alert(session, farm="South", state=AlertState.RESOLVED, ends_at=START + timedelta(days=1))
        add_alert(session, withdrawn=True)
        handling.comment(session, old, author="ops", text="Greased on Monday")
        for wanted, expected in [
            (AlertFilter(), [3, 2, 1]),
            (AlertFilter(farm="north"), [2, 1]),
            (AlertFilter(turbine="t01"), [3, 1]),
            (AlertFilter(farm="West"), []),
            (AlertFilter(severities=[Severity.CRITICAL]), [2]),
            (AlertFilter(start=START + timedelta(days=1)), [2, 1]),
            (AlertFilter(search="OIL t02"), [2]),
            (AlertFilter(search="greased"), [3]),
            (AlertFilter(search="%"), [2]),
        ]:
            assert ids(list_alerts(session, wanted)) == expected, wanted
            assert count_alerts(session, wanted) == len(expected)
        assert ids(list_alerts(session, AlertFilter(), order=AlertOrder.URGENT)) == [2, 1, 3]


def test_a_polling_client_hears_of_a_withdrawal_but_a_new_one_never_sees_the_alert(database):
    with database.writing() as session:
        first, _ = add_alert(session), add_alert(session)
        cursor = read_feed(session, AlertFilter(), cursor=None, limit=10).next_cursor
        first.withdrawn = True
        record_change(session, first)
        assert ids(read_feed(session, AlertFilter(), cursor=cursor, limit=10).items) == [1]
        page = read_feed(session, AlertFilter(), cursor=None, limit=1)
        assert (ids(page.items), page.has_more) == ([2], False)
        assert read_feed(session, AlertFilter(), cursor=page.next_cursor, limit=1).next_cursor is None


def test_polling_by_time_gives_what_changed_since_in_the_order_of_change(each_database):
    with each_database.writing() as session:
        alerts = [add_alert(session, turbine=name) for name in ("T01", "T02", "T01", "T01")]
        for alert, hours in zip(alerts, (0, 3, 1, 2), strict=True):  # two machines' clocks need not agree
            alert.updated_at = START + timedelta(hours=hours)

        def since(hours, cursor=None, **wanted):
            wanted = AlertFilter(updated_since=START + timedelta(hours=hours), **wanted)
            return read_feed(session, wanted, cursor=cursor, limit=2)

        session.flush()
        assert [ids(since(hours).items) for hours in range(5)] == [[1, 2], [2, 3], [2, 4], [2], []]
        assert ids(since(1, since(1).next_cursor).items) == [4]
        assert ids(since(1, turbine="T01").items) == [3, 4]


def test_a_polling_client_hears_once_that_the_alerts_of_a_deleted_turbine_or_farm_are_gone(each_database):
    with each_database.writing() as session:
        for farm, turbine in [("North", "T01"), ("North", "T01"), ("North", "T02"), ("South", "T01")]:
            add_alert(session, farm=farm, turbine=turbine)
        north = get_farm(session, "North")
        rename_turbine(session, north, get_turbine(session, north, "T01"), "Ærø 1")
        cursor, before = read_feed(session, AlertFilter(), cursor=None, limit=10).next_cursor, wall_clock()
        delete_turbine(session, north, get_turbine(session, north, "T01"))
        add_alert(session, turbine="T02")
        delete_farm(session, get_farm(session, "South"))

        def heard(cursor, **wanted):
            page = read_feed(session, AlertFilter(**wanted), cursor=cursor, limit=1)
            later = heard(page.next_cursor, **wanted) if page.items else []
            assert page.has_more == bool(later)
            return [(alert.id, alert.state, alert.withdrawn) for alert in page.items] + later

        first, second, southern = ((number, "resolved", True) for number in (1, 2, 4))
        new = (5, "firing", False)
        assert heard(cursor) == heard(None, updated_since=before) == [first, second, new, southern]
        assert heard(cursor, farm="north", turbine="t01") == heard(cursor, turbine="ærø 1") == [first, second]
        assert heard(cursor, turbine="T0_") == heard(None, updated_since=wall_clock()) == []
        assert heard(cursor, states=[AlertState.FIRING]) == [new]
        assert heard(None) == [(3, "firing", False), new]


@pytest.mark.parametrize(("cursor", "error"), [("abc", InvalidInputError), ("99-99", ConflictError)])
def test_a_cursor_that_this_database_did_not_give_is_refused(database, cursor, error):
    with database.reading() as session, pytest.raises(error, match="cursor"):
        read_feed(session, AlertFilter(), cursor=cursor, limit=10)


def test_a_polling_client_misses_no_change_under_concurrent_writes(each_database):
    with each_database.writing() as session:
        alert_ids = [add_alert(session, turbine=f"T{number % 4}").id for number in range(60)]

    def write(share):
        pause = random.Random(share)
        for alert_id in alert_ids[share::4]:  # once each, so a later change cannot hide a missed one
            with each_database.writing() as session:
                handling.assign(session, get_alert(session, alert_id).alert, author="ops", assignee="crew")
                time.sleep(pause.uniform(0, 0.01))  # lets a later writer try to commit first

    seen, cursor = {}, None
    with ThreadPoolExecutor(4) as pool:
        writers = [pool.submit(write, share) for share in range(4)]
        while True:
            finished = all(writer.done() for writer in writers)
            with each_database.reading() as session:
                page = read_feed(session, AlertFilter(), cursor=cursor, limit=25)
            seen |= {item.id: item.assignee for item in page.items}
            cursor = page.next_cursor or cursor
            if finished and not page.items:
                break
    assert seen == dict.fromkeys(alert_ids, "crew")
