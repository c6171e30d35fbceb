"""Run the benchmarks one after the other, each in a process of its own. All of them take one to two hours.

Each is also a command, `python -m benchmarks.NAME`, with more options.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from benchmarks.rival.environment import DEFAULT_FOLDER
from benchmarks.trained_farm import DATA

NAMES = (
    "speed",
    "optimiser",
    "shortcuts",
    "offshore",
    "fleet",
    "scaling",
    "years",
    "detection",
    "peers",
    "renewal",
    "sensor_models",
    "causal",
    "production",
    "crowd",
    "heavy_requests",
    "status_log",
    "fault_run",
)


def runs_of(name: str, rival: Path, postgresql: str | None) -> list[list[str]]:
    """The arguments of each run of one benchmark."""
    if name in ("speed", "detection"):
        return [["--rival-environment", str(rival)]]
    if name in ("offshore", "years", "crowd", "heavy_requests", "fault_run") and postgresql:
        return [[], ["--postgresql", postgresql]]
    if name == "fleet":
        return [["--postgresql", postgresql]] if postgresql else []
    return [[str(DATA)]] if name == "causal" else [[]]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument(
        "--postgresql", metavar="URL", help="measure on this server too, in scratch databases"
    )
    parser.add_argument("--rival-environment", type=Path, default=DEFAULT_FOLDER, metavar="FOLDER")
    options = parser.parse_args()
    failed = []
    for name in options.only:
        for arguments in runs_of(name, options.rival_environment, options.postgresql):
            print(f"\n## {name}\n", flush=True)
            if subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *arguments]).returncode:
                failed.append(name)
    sys.exit(f"Missed an aim, or failed: {', '.join(failed)}." if failed else 0)


if __name__ == "__main__":
    main()
