"""Child processes that cannot outlive their parent: each reads a pipe that closes when the parent dies."""

import os
import pkgutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from app.settings import Settings


def start_child(function: str, settings: "Settings", *, answers: bool = False) -> subprocess.Popen[str]:
    """Calls "module:name" with the settings. They go through the pipe, as they may hold a password."""
    search_path = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, function],  # -P: the working folder may have its own `app`
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE if answers else None,
        encoding="utf-8",
        env=os.environ
        | {"PYTHONIOENCODING": "utf-8", "PYTHONPATH": os.pathsep.join(filter(None, search_path))},
    )
    tell(child, settings.model_dump_json())
    return child


def tell(child: subprocess.Popen[str], line: str) -> None:
    assert child.stdin is not None
    print(line, file=child.stdin, flush=True)


def end_child(child: subprocess.Popen[str], *, patience: float = 0) -> None:
    assert child.stdin is not None
    with suppress(OSError):
        child.stdin.close()
    with suppress(subprocess.TimeoutExpired):
        child.wait(patience)
    child.kill()
    child.wait()


def _run_as_child() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches all of us, and the parent sets the order
    _move_pipe_off_standard_input()
    from app.database.outages import describe_outage, is_outage
    from app.errors import RotorwatchError
    from app.settings import Settings

    try:
        if line := sys.stdin.readline():
            pkgutil.resolve_name(sys.argv[1])(Settings.model_validate_json(line))
    except RotorwatchError as error:
        sys.exit(f"Error: {error}")
    except Exception as error:
        if not is_outage(error):
            raise
        sys.exit(f"Error: {describe_outage(error)}")


def _move_pipe_off_standard_input() -> None:
    """On Windows, loading numpy's or scipy's libraries hangs while a thread waits on descriptor 0 (numpy 24290)."""
    sys.stdin = os.fdopen(os.dup(0), encoding="utf-8")
    nothing = os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, 0)
    os.close(nothing)


if __name__ == "__main__":
    _run_as_child()
