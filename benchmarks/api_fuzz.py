"""Let Schemathesis look for server errors in every operation of the API.

python -m benchmarks.api_fuzz [--postgresql URL] [--examples 100]

The application runs in this process and without a worker, so no made-up notification target is ever contacted.
"""

import argparse
import random
import sys
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import hypothesis
import schemathesis
from hypothesis import strategies

from app.accounts.tokens import create_token
from app.database.connection import Database, open_database
from app.monitoring.scoring.score import score_turbine
from app.monitoring.training.train import train_turbine
from app.settings import Settings
from app.vocabulary import UserRole
from app.web.application import create_app
from benchmarks.installation import scratch_settings
from benchmarks.small_farm import FARM, HEATED, import_signals, signals_of, small_farm

# Random names would all end in 404, and leave the routes themselves untried.
REAL_NAMES = {"farm": FARM, "turbine": "WT01", "sensor": HEATED[0]}
REAL_SHARE = 0.8


@dataclass
class Findings:
    statuses: Counter[int] = field(default_factory=Counter)
    server_errors: list[str] = field(default_factory=list)
    operations: int = 0


def fuzz(database: Database, settings: Settings, *, examples: int) -> Findings:
    """Changes the installation at random."""
    with database.writing() as session:
        headers = {
            "Authorization": f"Bearer {create_token(session, name='fuzz', role=UserRole.ADMIN).secret}"
        }
    schema = schemathesis.openapi.from_asgi("/openapi.json", create_app(database, settings))
    schema.config.generation.update(with_security_parameters=False)  # or a fifth of the cases end at 401
    operations = [result.ok() for result in schema.get_all_operations()]  # type: ignore[union-attr]
    findings, chance = Findings(operations=len(operations)), random.Random(0)

    def send(case: schemathesis.Case) -> None:
        for name in case.path_parameters:
            if chance.random() < REAL_SHARE:
                case.path_parameters[name] = REAL_NAMES.get(name, 1)
        for name in REAL_NAMES.keys() & (case.query or {}).keys():
            if chance.random() < REAL_SHARE:
                case.query[name] = REAL_NAMES[name]
        if case.path.endswith("/sources") and isinstance(case.body, dict) and "url" in case.body:
            case.body["url"] = (
                f"sqlite:///{settings.home / 'no-such-source.db'}"  # a preview connects at once
            )
        status = case.call(headers=headers, timeout=300).status_code
        findings.statuses[status] += 1
        if status >= 500:
            findings.server_errors.append(
                f"{status} {case.method} {case.formatted_path} {case.query!r} {case.body!r}"
            )

    for operation in sorted(operations, key=_destructiveness):
        cases = strategies.one_of(
            [operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode]
        )
        hypothesis.settings(
            max_examples=examples,
            derandomize=True,
            deadline=None,
            suppress_health_check=list(hypothesis.HealthCheck),
        )(hypothesis.given(cases)(send))()
    return findings


def _destructiveness(operation: Any) -> tuple[int, int]:
    """Reading first, and last whatever takes away the data that the other operations need."""
    if operation.path.endswith(("/revert", "/merge")):
        return 4, 0
    return {"GET": 0, "PATCH": 2, "DELETE": 5}.get(operation.method.upper(), 1), -len(operation.path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgresql", metavar="URL", help="a server on which to make a scratch database")
    parser.add_argument("--examples", type=int, default=100, help="for each operation")
    options = parser.parse_args()
    spec = small_farm(turbines=2)
    with scratch_settings(options.postgresql) as settings, closing(open_database(settings)) as database:
        import_signals(database, settings, signals_of(spec), until=spec.end)
        train_turbine(database, 1, end=spec.train_until)
        score_turbine(database, 1)
        findings = fuzz(database, settings, examples=options.examples)
    print(f"{findings.operations} operations; answers by status: {dict(sorted(findings.statuses.items()))}")
    print(f"{len(findings.server_errors)} server errors", *findings.server_errors, sep="\n")
    sys.exit(1 if findings.server_errors else 0)


if __name__ == "__main__":
    main()
