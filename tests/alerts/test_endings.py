from datetime import UTC, datetime

import pytest

from app.alerts.endings import ended_summary
from app.alerts.tables import Alert
from app.vocabulary import AlertKind, Trend

CAUSES = [{"sensor": "oil", "importance": 1, "deviation": 9.1, "unit": "°C"}]


@pytest.mark.parametrize(
    ("kind", "firing", "ended"),
    [
        (
            AlertKind.BEHAVIOUR,
            "oil is 9.1 °C above normal and rising, since 1 Mar 2024.",
            "oil was 9.1 °C above normal from 1 Mar 2024 to 5 Mar 2024.",
        ),
        (
            AlertKind.SENSOR_DEFECT,
            "oil has stopped reporting since 1 Mar 2024. Check the sensor and its wiring.",
            "oil stopped reporting from 1 Mar 2024 to 5 Mar 2024.",
        ),
        (
            AlertKind.DATA_GAP,
            "The turbine has sent no data since 1 Mar 2024 01:00 CET. Check its data link.",
            "The turbine sent no data from 1 Mar 2024 01:00 CET to 5 Mar 2024 00:00 CET.",
        ),
    ],
)
def test_an_alert_that_is_ended_from_outside_speaks_of_the_past(kind, firing, ended):
    start, end = datetime(2024, 3, 1, tzinfo=UTC), datetime(2024, 3, 4, 23, tzinfo=UTC)
    alert = Alert(kind=kind, summary=firing, causes=CAUSES, trend=Trend.RISING, starts_at=start)
    assert ended_summary(alert, end, "Europe/Berlin") == ended
