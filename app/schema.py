"""Every table of every feature, for migrations and backups."""

import app.accounts.tables
import app.alerts.notifications.tables
import app.alerts.rules.tables
import app.alerts.tables
import app.fleet.tables
import app.insights.tables
import app.jobs.tables
import app.ledger.tables
import app.monitoring.peers.tables
import app.monitoring.sensor_models.tables
import app.monitoring.tables
import app.monitoring.upkeep.tables
import app.reports.tables  # noqa: F401
from app.database.base import Base

metadata = Base.metadata
