"""Every page, chart and API read of the offshore farm. A route that is not among them stops the benchmark."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from urllib.parse import urlsplit

from fastapi.routing import iter_route_contexts
from starlette.routing import compile_path

from app.web import health, metrics
from app.web.pages.plotly_script import PLOTLY_URL
from app.web.routes import API_ROUTERS, PAGE_ROUTERS
from benchmarks.offshore.files import FARM, VETERAN, YEAR


@dataclass(frozen=True)
class Subjects:
    """What the views are of. The turbine is the veteran, and the alert is its long one."""

    farm_id: int
    turbine_id: int
    alert_id: int
    sensor: str  # the alert's
    import_id: int
    job_id: int
    upload: str
    setup_key: str
    end: datetime

    def last(self, span: timedelta) -> str:
        return f"start={(self.end - span).date()}&end={self.end.date()}"


def pages(of: Subjects) -> dict[str, str]:
    farm, turbine, alert = f"/farms/{of.farm_id}", f"/turbines/{of.turbine_id}", f"/alerts/{of.alert_id}"
    year, week, earlier = of.last(YEAR), of.last(timedelta(days=7)), (of.end - timedelta(days=3)).date()
    figure = f"{farm}/explorer/figure"
    return {
        "Front page": "/",
        "Portfolio": "/farms",
        "Whether a page has changed": "/pulse?production=true",
        "Stall banner": "/stalls",
        "Topology": farm,
        "Topology, an earlier day": f"{farm}?day={earlier}",
        "The farm's health by day": f"{farm}/charts/history",
        "The farm's health by day, a year": f"{farm}/charts/history?days=366",
        "Production, a month": f"{farm}/production",
        "Production, a year": f"{farm}/production?{year}",
        "Timeline of stops, a month": f"{farm}/production/timeline",
        "Timeline of stops, a year": f"{farm}/production/timeline?{year}",
        "Stops, a year": f"{farm}/production/stops?{year}",
        "Turbine": turbine,
        "A turbine's fortnight, residuals": f"{turbine}/charts/timeline?{of.last(timedelta(days=14))}",
        "A turbine's year, residuals": f"{turbine}/charts/timeline?{year}",
        "A turbine's year, bias": f"{turbine}/charts/timeline?{year}&layer=bias",
        "Explain a week, in brief": f"{turbine}/explanation?{week}&brief=true",
        "Explain a week, with charts": f"{turbine}/explanation?{week}",
        "Alert list": "/alerts",
        "Alert list, searched": "/alerts?search=bearing&status=all",
        "The farm's alerts": f"{farm}/alerts",
        "A turbine's alerts": f"{turbine}/alerts",
        "An alert that has fired for weeks": alert,
        "Its trend": f"{alert}/trend",
        "Its work order": f"{alert}/work-order",
        "A turbine's work order": f"{turbine}/work-order",
        "Its analysis": f"{alert}/analysis",
        "Its charts": f"{alert}/charts",
        "Its heat against load and weather": f"{alert}/charts/proof",
        "Its sensor on the neighbours": f"{alert}/charts/neighbours",
        "Its lost energy": f"{alert}/energy",
        "Its reconstruction error": f"{alert}/reconstruction",
        "Its diagnosis": f"{alert}/diagnosis",
        "Change of yield": f"{farm}/uplift?turbine={VETERAN}&at={(of.end - timedelta(days=90)).date()}",
        "Rules": f"{farm}/rules",
        "When a rule would have fired": f"{farm}/rules/preview?when=wind_speed>20&minutes=30",
        "The API's page": "/docs",
        "Peers": f"{farm}/peers",
        "Review": f"{farm}/review",
        "Logbook": f"{farm}/logbook",
        "Backtest": f"{farm}/backtest",
        "The farm's models": f"{farm}/models",
        "A turbine's model": f"{turbine}/model",
        "Alarm sequences": f"{farm}/sequences",
        "Fault diagnosis": f"{farm}/diagnosis",
        "Causal graph": f"{turbine}/causal-graph",
        "Sensor models": f"{turbine}/sensor-models",
        "Their divergence": f"{turbine}/sensor-models/charts/divergence",
        "Their table": f"{turbine}/sensor-models/table",
        "One sensor's models": f"{turbine}/sensor-models/sensor?name={of.sensor}",
        "Explorer": f"{farm}/explorer",
        "A sensor's month across the farm": f"{figure}?sensor=active_power",
        "A sensor's year across the farm": f"{figure}?sensor=active_power&{year}",
        "A month's scatter across the farm": f"{figure}?view=scatter",
        "A turbine's power curve of a year": f"{figure}?view=power-curve&turbine={VETERAN}&{year}",
        "The farm's coverage": f"{figure}?view=coverage",
        "A turbine's coverage by sensor": f"{figure}?view=coverage&turbine={VETERAN}",
        "Farm settings": f"{farm}/settings",
        "Settings of turbines": f"{farm}/settings/turbines",
        "Settings of a turbine": f"{turbine}/settings",
        "Settings of sensors": f"{farm}/settings/sensors",
        "Settings of status codes": f"{farm}/settings/status-codes",
        "Imports": f"{farm}/settings/imports",
        "The largest import": f"{farm}/settings/imports/{of.import_id}",
        "Sensor breaks, each step through the farm": f"{farm}/settings/sensor-breaks?checked=0",
        "SQL sources": f"{farm}/settings/sources",
        "Upload": "/upload",
        "Preview of an upload": f"/upload/{of.upload}",
        "Jobs": "/jobs",
        "A job": f"/jobs/{of.job_id}",
        "Sign-in": "/sign-in",
        "First administrator": f"/setup?key={of.setup_key}",
        "Account": "/account",
        "Users": "/admin/users",
        "Tokens": "/admin/tokens",
        "Lifetimes": "/admin/lifetimes",
        "Preview of lifetimes": "/admin/lifetimes/preview?deliveries=1&checkpoints=1&models=1",
        "Audit record": "/admin/audit",
        "Notifications": "/admin/notifications",
    }


def api_reads(of: Subjects) -> list[str]:
    """With their defaults, but the signals are one turbine's."""
    farm, alert = f"/api/v1/farms/{FARM}", f"/api/v1/alerts/{of.alert_id}"
    turbine, row = f"{farm}/turbines/{VETERAN}", (of.end - timedelta(days=1)).date()
    of_all = "farms alerts jobs workers stalls notification-targets deliveries audit lifetimes"
    of_farm = (
        "turbines health health/days production price moved-stops sensitivity alerting blind-spots logbook backtest "
        "sequences hidden-codes diagnosis virtual-sensors imports sources sensors status-codes coverage peers "
        "automatic-changes rules"
    )
    of_turbine = (
        "potential scores heatmap status-events logbook models reference-periods excluded-sensors causal-graph "
        "power-curve sensor-models sensor-models/flags sensor-models/verdict sensor-models/divergence model-changes"
    )
    return [
        *("/healthz", "/readyz", "/metrics", farm, turbine, alert, f"{alert}/evidence", f"{alert}/repair"),
        f"{alert}/chart",
        *(f"/api/v1/{name}" for name in of_all.split()),
        *(f"{farm}/{name}" for name in of_farm.split()),
        *(f"{turbine}/{name}" for name in of_turbine.split()),
        f"/api/v1/jobs/{of.job_id}",
        f"{farm}/imports/{of.import_id}",
        f"{farm}/signals?sensor=active_power&turbine={VETERAN}",
        f"{farm}/rule-preview?when=wind_speed>20",
        f"{farm}/scatter?x=wind_speed&y=active_power&turbine={VETERAN}",
        f"{turbine}/explanation?{of.last(timedelta(days=7))}",
        f"{turbine}/diagnosis?at={row}",
        f"{turbine}/uplift?at={row - timedelta(days=90)}",
    ]


def downloads(of: Subjects) -> dict[str, str]:
    """Files and searches that no page waits for. They have no aim."""
    farm, day = f"/api/v1/farms/{FARM}", of.last(timedelta(days=1))
    return {
        "A month's report": f"/farms/{of.farm_id}/production/report",
        "A month's report, by the API": f"{farm}/report",
        "A month's figures by day": f"/farms/{of.farm_id}/production/kpis.csv",
        "All figures by month, by the API": f"{farm}/kpis",
        "A sensor's day across the farm, as CSV": f"/farms/{of.farm_id}/explorer/signals.csv?{day}",
        "The same by the API": f"{farm}/signals.csv?sensor=active_power&{day}",
        "A turbine's day, as CSV": f"{farm}/turbines/{VETERAN}/export?{day}",
        "The whole farm's sensor breaks at once, by the API": f"{farm}/sensor-breaks",
        "The chart library, which a browser keeps": PLOTLY_URL,
    }


def unmeasured_routes(addresses: Iterable[str]) -> list[str]:
    """The GET routes that answer none of these addresses."""
    groups = (("", [health.router, metrics.router, *PAGE_ROUTERS]), ("/api/v1", API_ROUTERS))
    patterns = {
        f"{prefix}{route.path}": compile_path(f"{prefix}{route.path}")[0]
        for prefix, routers in groups
        for router in routers
        for route in iter_route_contexts(router.routes)
        if "GET" in (route.methods or ())
    }
    answering = {
        next((route for route, pattern in patterns.items() if pattern.match(urlsplit(address).path)), None)
        for address in addresses
    }
    return [route for route in patterns if route not in answering]
