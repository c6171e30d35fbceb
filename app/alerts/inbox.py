"""The rows of the inbox. The alerts of one event on several turbines share a row, as far as they match the filter."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace

from sqlalchemy.orm import Session

from app.alerts.queries import AlertFilter, AlertOrder, FoundAlert, count_alerts, list_alerts, page_of_alerts
from app.alerts.tables import Alert


@dataclass(frozen=True)
class InboxRow:
    lead: FoundAlert  # the most urgent of its alerts
    alerts: list[Alert]

    @property
    def turbine_count(self) -> int:
        return len({alert.turbine_id for alert in self.alerts})

    @property
    def energy_lost_mwh(self) -> float:
        return sum(alert.energy_lost_mwh or 0 for alert in self.alerts)

    @property
    def statuses(self) -> list[tuple[Alert, int]]:
        """For each status and closing reason: one alert that has it, and how many do."""
        examples = {(alert.status, alert.closing_reason): alert for alert in self.alerts}
        counts = Counter((alert.status, alert.closing_reason) for alert in self.alerts)
        return [(examples[status], count) for status, count in counts.most_common()]

    @property
    def assignees(self) -> list[str]:
        return sorted({alert.assignee for alert in self.alerts if alert.assignee})


@dataclass(frozen=True)
class InboxPage:
    rows: list[InboxRow]
    row_count: int  # of all pages
    alert_count: int


def read_inbox(
    session: Session, wanted: AlertFilter, *, order: AlertOrder, page: int, length: int
) -> InboxPage:
    """One page of rows. A filter for one group gives each of its alerts a row."""
    by_row = replace(wanted, one_per_group=not wanted.group)
    leads, row_count = page_of_alerts(session, by_row, order=order, page=page, length=length)
    if wanted.group:
        return InboxPage([InboxRow(lead, [lead.alert]) for lead in leads], row_count, row_count)
    members: dict[str | None, list[Alert]] = defaultdict(list)
    if groups := {lead.alert.group for lead in leads if lead.alert.group}:
        for found in list_alerts(session, replace(wanted, groups=groups)):
            members[found.alert.group].append(found.alert)
    rows = [InboxRow(lead, members.get(lead.alert.group, [lead.alert])) for lead in leads]
    is_whole = len(rows) == row_count
    alert_count = sum(len(row.alerts) for row in rows) if is_whole else count_alerts(session, wanted)
    return InboxPage(rows, row_count, alert_count)
