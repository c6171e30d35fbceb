"""Inserting many rows. Preparing a row's parameters would cost SQLAlchemy more than storing it costs the database."""

import io
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any

from sqlalchemy import Connection, Engine, event


def prepare_insert(
    connection: Connection, table: str, columns: Mapping[str, str], rows: Sequence[tuple[Any, ...]]
) -> Callable[[], object]:
    """Gives the step that stores the rows, and the connection may be busy until then.

    `columns` has each one's type in PostgreSQL.
    """
    into = table + " (" + ", ".join(f'"{name}"' for name in columns) + ")"
    if connection.dialect.name == "sqlite":
        statement = f"INSERT INTO {into} VALUES ({', '.join('?' * len(columns))})"
        return partial(connection.exec_driver_sql, statement, rows)
    from psycopg.copy import Copy, FileWriter

    cursor: Any = connection.connection.cursor()
    with closing(cursor), Copy(cursor, binary=True, writer=FileWriter(data := io.BytesIO())) as stream:
        stream.set_types(list(columns.values()))
        for row in rows:
            stream.write_row(row)
    options = {"copied": data.getbuffer()}
    return partial(connection.exec_driver_sql, f"COPY {into} FROM STDIN BINARY", execution_options=options)


def allow_copying(engine: Engine) -> None:
    """As part of a statement, so that a failure is raised and handled like that of any other."""

    @event.listens_for(engine, "do_execute")
    def copy(cursor: Any, statement: str, _parameters: Any, context: Any) -> bool:
        if (data := context.execution_options.get("copied")) is not None:
            with cursor.copy(statement) as stream:
                stream.write(data)
        return data is not None
