"""Applying the users' rules without being asked."""

from app.alerts.rules.applying import due_turbines, farms_with_changes
from app.database.connection import Database
from app.jobs import queues
from app.jobs.rounds import Rounds

QUEUE = "rules"
_ROUND_SECONDS = 9.0  # for each farm


class RulePoller:
    """Offers the farms with new rows, and in turn looks at the others for a sensor that has been corrected."""

    def __init__(self, database: Database) -> None:
        self._database, self._rounds = database, Rounds(_ROUND_SECONDS)

    def look(self) -> None:
        with self._database.autocommit_reading() as session:
            due = farms_with_changes(session)
            due |= {each for each in self._rounds.next_farms(session) - due if due_turbines(session, each)}
        if due:
            queues.enqueue([queues.Work(QUEUE, str(farm_id), [farm_id]) for farm_id in due])
