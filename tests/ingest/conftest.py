import pytest

from app.ingest import table
from app.ingest.assembly import spool
from app.ingest.opening import delimited
from tests.ingest.reading import read_path


@pytest.fixture
def read_text(tmp_path):
    def read(content, name="export.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_path(path, **options)

    return read


@pytest.fixture(params=["whole", "in pieces"])
def any_chunk_size(request, monkeypatch):
    """Runs the test again with a row or two in each chunk."""
    if request.param == "in pieces":
        monkeypatch.setattr(delimited, "BLOCK_BYTES", 61)
        monkeypatch.setattr(table, "CHUNK_CELLS", 7)
        monkeypatch.setattr(spool, "WINDOW_CELLS", 1)
        monkeypatch.setattr(spool, "_FENCE_ROWS", 2)
