"""What routes ask for. A writing session commits before the response is sent."""

from collections.abc import Iterator
from typing import Annotated

from fastapi import Depends, Request
from sqlalchemy.orm import Session

from app.database.connection import Database


async def _database(request: Request) -> Database:
    return request.app.state.database


def _reading(request: Request) -> Iterator[Session]:
    with request.app.state.database.reading() as session:
        yield session


def _writing(request: Request) -> Iterator[Session]:
    with request.app.state.database.writing() as session:
        yield session


CurrentDatabase = Annotated[Database, Depends(_database)]
Reading = Annotated[Session, Depends(_reading, scope="function")]
Writing = Annotated[Session, Depends(_writing, scope="function")]
