import os
import subprocess
import sys

COLLECTED_WHILE_CLOSING = """
import gc
from sqlalchemy import create_engine, insert, inspect, select
from sqlalchemy.orm import Session
from app.fleet.tables import Farm

engine = create_engine("sqlite://")
Farm.__table__.create(engine)
with engine.begin() as connection:
    connection.execute(insert(Farm), [{"name": str(number)} for number in range(300)])
for later in range(100, 110):
    gc.disable()
    with Session(engine) as session:
        cycle = list(session.scalars(select(Farm)))
        inspect(cycle[-1]).info["seen"] = True  # takes the last room that was left
        cycle.append(cycle)
        del cycle
        gc.set_threshold(gc.get_count()[0] + later)  # so that it collects them while the session closes
        gc.enable()
"""


def test_the_interpreter_survives_a_collection_of_records_while_their_session_closes():
    """In a new process, since it depends on the first records that one loads. Freed memory is overwritten there."""
    environment = os.environ | {"PYTHONMALLOC": "debug"}
    assert subprocess.run([sys.executable, "-c", COLLECTED_WHILE_CLOSING], env=environment).returncode == 0
