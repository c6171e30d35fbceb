from datetime import UTC, datetime

import pytest

from app.alerts.sentences import sentences_of
from app.alerts.tables import Alert
from app.fleet.farms import get_farm
from app.monitoring.upkeep.farm_settings import configure_farm
from app.vocabulary import AlertKind, Trend
from tests.alerts.samples import add_alert

CAUSES = [{"sensor": "oil", "importance": 1, "deviation": 9.1, "unit": "°C"}]


@pytest.mark.parametrize(
    ("kind", "detail", "ended"),
    [
        (
            AlertKind.BEHAVIOUR,
            "",
            "oil ran up to 9.1 °C hotter than expected from 1 Mar 2024 to 5 Mar 2024.",
        ),
        (
            AlertKind.SENSOR_DEFECT,
            "missing",
            "oil stopped reporting from 1 Mar 2024 to 5 Mar 2024.",
        ),
        (
            AlertKind.DATA_GAP,
            "silent",
            "The turbine sent no data from 1 Mar 2024 01:00 CET to 5 Mar 2024 00:00 CET.",
        ),
    ],
)
def test_an_alert_that_is_ended_from_outside_speaks_of_the_past(kind, detail, ended):
    start, end = datetime(2024, 3, 1, tzinfo=UTC), datetime(2024, 3, 4, 23, tzinfo=UTC)
    alert = Alert(kind=kind, detail=detail, causes=CAUSES, trend=Trend.RISING, starts_at=start)
    assert sentences_of(alert, end, "Europe/Berlin")["summary"] == ended


def test_sentences_follow_the_farm_into_another_zone(each_database):
    with each_database.writing() as session:
        gap = {"kind": AlertKind.DATA_GAP, "causes": [], "summary": "The turbine has sent no data since UTC"}
        alert, elsewhere = add_alert(session, **gap), add_alert(session, farm="South", **gap)
        configure_farm(session, get_farm(session, "North"), timezone="America/Chicago")
        assert alert.summary.startswith("The turbine has sent no data since 29 Feb 2024 18:00 CST.")
        assert (elsewhere.summary, alert.change > elsewhere.change) == (gap["summary"], True)
