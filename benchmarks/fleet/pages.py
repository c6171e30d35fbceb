"""How quickly the views of all farms answer."""

from collections.abc import Iterator
from urllib.parse import quote

from sqlalchemy import func, select

from app.alerts.tables import Alert
from app.fleet.farms import list_farms
from benchmarks.offshore.pages import measure_views
from benchmarks.offshore.report import Row
from benchmarks.offshore.service import Service


def measure_pages(service: Service) -> Iterator[Row]:
    with service.database.reading() as session:
        farm = list_farms(session)[-1]
        counts = select(func.count(), func.count().filter(Alert.ends_at.is_(None))).select_from(Alert)
        alerts, firing = session.execute(counts).one()
    yield Row("Alerts behind these pages", f"{alerts:,}, of which {firing:,} are firing")
    yield from measure_views(
        service,
        {
            "Portfolio": "/",
            "Whether it has changed": "/pulse?production=true",
            "One farm's topology": f"/farms/{farm.id}",
            "Inbox": "/alerts",
            "Inbox, all alerts": "/alerts?status=all",
            "Inbox, the costliest first": "/alerts?order=costliest",
            "Inbox, searched": "/alerts?search=bearing&status=all",
            "One farm's inbox": f"/farms/{farm.id}/alerts",
            "Alerts API": "/api/v1/alerts",
            "Alerts API, those firing on one farm": f"/api/v1/alerts?state=firing&farm={quote(farm.name)}",
            "Farms API": "/api/v1/farms",
            "Stall banner": "/stalls",
            "Jobs": "/jobs",
            "`/metrics`": "/metrics",
        },
    )
