"""Looking for due scoring, as workers once did."""

from app.database.connection import Database
from app.jobs.live_scoring import QUEUE, ScoringPoller, _divide, _without_backlogs
from app.jobs.queues import Work
from app.monitoring.scoring.due import due_in


class Lookout(ScoringPoller):
    def end_rest(self) -> None:
        """It no longer rests between looks, so there is none to end."""


def due_scoring(database: Database) -> list[Work]:
    """All that is due, for one queue that every worker takes from."""
    with database.reading() as session:
        due = due_in(session, None)
    return _divide(_without_backlogs(database, due), [QUEUE])
