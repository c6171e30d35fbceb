"""Signals and reports as files to save."""

from collections.abc import AsyncIterator, Callable, Iterator
from typing import Any
from urllib.parse import quote

from fastapi.responses import Response, StreamingResponse
from sqlalchemy.orm import Session

from app.database.connection import Database
from app.fleet.store.exploring import Selection
from app.fleet.store.exporting import export_selection
from app.reports.documents import Document
from app.reports.kpis import KpiRow, kpi_lines
from app.vocabulary import Averaging
from app.web.guards.turns import Turns

CSV_RESPONSE: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}}}
}
_PIECES = Turns("downloads")  # however many downloads run, they take one thread and one connection


def csv_download(
    database: Database, name: str, write: Callable[[Session], Iterator[bytes]]
) -> StreamingResponse:
    """Streams with a session of its own, since the request's has closed by then.

    The connection goes back to the pool after each piece, because a client may pause for as long as it likes.
    """

    def pieces() -> Iterator[bytes]:
        with database.reading() as session:
            for piece in write(session):
                session.close()  # it takes a connection again when it is next used
                yield piece

    async def chunks() -> AsyncIterator[bytes]:
        remaining = pieces()
        while (piece := await _PIECES.take(lambda: next(remaining, None))) is not None:
            yield piece

    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='')}.csv"
    return StreamingResponse(chunks(), media_type="text/csv", headers={"Content-Disposition": disposition})


def download_selection(
    database: Database, selection: Selection, every: Averaging | None = None
) -> StreamingResponse:
    return csv_download(
        database,
        f"{selection.farm.name}-signals",
        lambda session: export_selection(session, selection, every),
    )


def download_kpis(database: Database, farm: str, rows: list[KpiRow]) -> StreamingResponse:
    return csv_download(database, f"{farm}-kpis", lambda _: iter([b"".join(kpi_lines(rows))]))


def document_download(document: Document) -> Response:
    """A browser shows a page, from where it can be printed or saved."""
    manner = "inline" if document.media_type.startswith("text/html") else "attachment"
    disposition = f"{manner}; filename*=UTF-8''{quote(document.name, safe='')}"
    return Response(
        document.content, media_type=document.media_type, headers={"Content-Disposition": disposition}
    )
