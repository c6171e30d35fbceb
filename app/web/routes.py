"""Every router of the API and the pages."""

from fastapi import APIRouter

from app.web.api import (
    alert_chart,
    alerts,
    audit,
    farm_settings,
    farms,
    imports,
    insights,
    jobs,
    lifetimes,
    logbook,
    mending,
    models,
    notifications,
    peers,
    production,
    rules,
    sensor_models,
    signals,
    sources,
    timeline,
)
from app.web.api import alert_context as evidence
from app.web.pages import (
    admin,
    alert,
    alert_evidence,
    api_reference,
    causal_graph,
    diagnosis,
    explorer,
    inbox,
    plotly_script,
    sequences,
    sign_in,
    turbines,
    uplift,
    upload,
    work_orders,
)
from app.web.pages import farm_settings as settings_pages
from app.web.pages import farms as farm_pages
from app.web.pages import jobs as job_pages
from app.web.pages import lifetimes as lifetime_pages
from app.web.pages import logbook as logbook_pages
from app.web.pages import mending as mending_pages
from app.web.pages import models as model_pages
from app.web.pages import notifications as notification_pages
from app.web.pages import peers as peer_pages
from app.web.pages import production as production_pages
from app.web.pages import rules as rule_pages
from app.web.pages import sensor_models as sensor_model_pages
from app.web.pages import sources as source_pages

API_ROUTERS: list[APIRouter] = [
    farms.router,
    production.router,
    timeline.router,
    models.router,
    peers.router,
    evidence.router,
    alert_chart.router,
    alerts.router,
    rules.router,
    logbook.router,
    insights.router,
    sensor_models.router,
    imports.router,
    mending.router,
    sources.router,
    farm_settings.router,
    signals.router,
    jobs.router,
    notifications.router,
    audit.router,
    lifetimes.router,
]

PAGE_ROUTERS: list[APIRouter] = [
    farm_pages.router,
    production_pages.router,
    uplift.router,
    turbines.router,
    inbox.router,
    alert.router,
    alert_evidence.router,
    work_orders.router,
    rule_pages.router,
    api_reference.router,
    logbook_pages.router,
    model_pages.router,
    peer_pages.router,
    plotly_script.router,
    sequences.router,
    diagnosis.router,
    causal_graph.router,
    sensor_model_pages.router,
    sign_in.router,
    upload.router,
    settings_pages.router,
    mending_pages.router,
    source_pages.router,
    explorer.router,
    admin.router,
    lifetime_pages.router,
    notification_pages.router,
    job_pages.router,
]
