"""Waking another process through the database. Imports no longer ring, and workers no longer wait for it.

Only PostgreSQL can do it, and a ring may be lost. So it saves time, and nothing rests on it.
"""

from typing import Any

from sqlalchemy import text
from sqlalchemy.orm import Session

from app.database.connection import Database, postgresql_patience

_CHANNEL = "rotorwatch_rows"


def ring(session: Session) -> None:
    """It is heard when the transaction commits."""
    if session.get_bind().dialect.name == "postgresql":
        session.execute(text(f"NOTIFY {_CHANNEL}"))


class Doorbell:
    """For one thread. It keeps a connection of its own."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._listener: Any = None

    def wait(self, seconds: float) -> None:
        """Until it has rung since the last wait. Returns at once where a ring could not be heard."""
        if self._database.is_sqlite:
            return
        from psycopg import Error

        try:
            if self._listener is None:
                self._listen()
            else:
                list(self._listener.notifies(timeout=seconds, stop_after=1))
        except Error:
            self.close()

    def close(self) -> None:
        if self._listener is not None:
            self._listener.close()
        self._listener = None

    def _listen(self) -> None:
        from psycopg import connect

        url = self._database.url
        _, of_url = self._database.engine.dialect.create_connect_args(url)
        options: dict[str, Any] = {**of_url, **postgresql_patience(url)}
        self._listener = connect(**options, autocommit=True)
        self._listener.execute(f"LISTEN {_CHANNEL}")
