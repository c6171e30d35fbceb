from app.alerts.feed import read_feed
from app.alerts.queries import AlertFilter, AlertOrder, list_alerts
from app.fleet.farms import get_farm
from app.ledger.decisions import set_price
from tests.alerts.samples import add_alert


def test_the_costliest_alert_comes_first_and_carries_its_money(each_database):
    with each_database.writing() as session:
        for farm, energy in (("Dear", None), ("Free", 900), ("Cheap", 30), ("Dear", 10), ("Free", 5)):
            add_alert(session, farm=farm, energy_lost_mwh=energy)
        set_price(get_farm(session, "Dear"), 200, "EUR")
        set_price(get_farm(session, "Cheap"), 50, "EUR")
        found = [each.describe() for each in list_alerts(session, AlertFilter(), order=AlertOrder.COSTLIEST)]
        polled = read_feed(session, AlertFilter(), cursor=None, limit=10).items
    assert [(each.id, each.money_lost) for each in found] == [
        (4, 2000),
        (3, 1500),
        (2, None),
        (5, None),
        (1, None),
    ]
    assert polled == sorted(found, key=lambda each: each.id)


def test_a_search_ignores_the_case_of_any_letter_and_knows_no_wildcards(each_database):
    expected = {"öltemperatur": [1], "ÖLTEMP": [1], "δP[°c]*": [2], "ö?": [], "ö.": [], "ö\\": []}
    with each_database.writing() as session:
        add_alert(session, summary="Öltemperatur is high")
        add_alert(session, summary="Δp[°C]* is low")
        for word, ids in expected.items():
            assert [each.alert.id for each in list_alerts(session, AlertFilter(search=word))] == ids, word
