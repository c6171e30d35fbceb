import subprocess
import sys

import pytest

from tests.conftest import command_environment, run_command


def imported_by(settings, code):
    listing = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules, file=sys.stderr)"
    environment = command_environment(settings)
    return subprocess.run(
        [sys.executable, "-c", listing], env=environment, capture_output=True, text=True
    ).stderr.split()


def command(*arguments):
    return f"from app.cli.main import cli; cli({list(map(str, arguments))})"


def test_help_imports_nothing_heavy(settings):
    modules = imported_by(settings, command("--help"))
    assert "typer" in modules
    assert not {"torch", "pandas", "numpy", "sqlalchemy", "fastapi"} & set(modules)


def test_importing_listing_alerts_and_the_web_process_never_import_torch(settings, tmp_path):
    (file := tmp_path / "A.csv").write_text("timestamp,power\n2024-01-01T00:00Z,1\n2024-01-01T00:10Z,2\n")
    for code in (
        command("import", file, "--farm", "f"),
        command("alerts", "--farm", "f"),
        "import app.web.application",
    ):
        modules = imported_by(settings, code)
        assert "sqlalchemy" in modules
        assert "torch" not in modules


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["alerts", "--farm", "nowhere"], 'There is no farm "nowhere"'),
        (["train", "--farm", "f", "--end", "yesterday"], '"yesterday" is not a time'),
        (["score", "--farm", "f", "--start", "2024-02-01", "--end", "2024-01-01"], "must be before the end"),
        (["model", "periods", "2024-01-01", "--farm", "f"], "is not a period"),
    ],
)
def test_a_mistake_is_named_without_a_traceback(settings, arguments, message):
    failed = run_command(settings, *arguments, check=False)
    assert failed.returncode != 0
    assert message in failed.stderr
    assert failed.stdout == ""


def test_redirected_output_takes_any_character_whatever_the_code_page(settings, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    run_command(settings, "token", "create", "Δp")
    assert "Δp" in run_command(settings, "token", "list").stdout
