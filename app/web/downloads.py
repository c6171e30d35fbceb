"""Signals as a file to save."""

from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import quote

from fastapi.responses import StreamingResponse
from sqlalchemy.orm import Session

from app.database.connection import Database
from app.fleet.store.exploring import Selection
from app.fleet.store.exporting import export_selection

CSV_RESPONSE: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}}}
}


def csv_download(
    database: Database, name: str, write: Callable[[Session], Iterator[bytes]]
) -> StreamingResponse:
    """Streams with a session of its own, since the request's has closed by then."""

    def chunks() -> Iterator[bytes]:
        with database.reading() as session:
            yield from write(session)

    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='')}.csv"
    return StreamingResponse(chunks(), media_type="text/csv", headers={"Content-Disposition": disposition})


def download_selection(database: Database, selection: Selection) -> StreamingResponse:
    return csv_download(
        database, f"{selection.farm.name}-signals", lambda session: export_selection(session, selection)
    )
