import threading
from contextlib import closing

from app.database.doorbell import Doorbell, ring

from app.database.connection import open_database
from app.settings import Settings


def test_a_ring_wakes_whoever_waits_once_it_is_committed(postgresql_url, tmp_path):
    settings = Settings(home=tmp_path, database_url=postgresql_url)
    with closing(open_database(settings)) as database, closing(Doorbell(database)) as doorbell:
        doorbell.wait(600)  # the first wait only begins to listen
        (waiting := threading.Thread(target=doorbell.wait, args=[600], daemon=True)).start()
        with database.writing() as session:
            ring(session)
            waiting.join(0.2)
            assert waiting.is_alive()
        waiting.join(30)
        assert not waiting.is_alive()
