import tomllib
from pathlib import Path

import typer.main
import yaml

from app.cli.main import cli
from app.settings import Settings

ROOT = Path(__file__).parents[1]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]


def test_compose_uses_only_commands_options_and_settings_that_exist():
    commands = typer.main.get_command(cli).commands
    known = {f"ROTORWATCH_{name.upper()}" for name in Settings.model_fields} | {"PGPASSWORD"}
    for service in (SERVICES["web"], SERVICES["worker"]):
        name, *options = service["command"]
        assert commands[name].make_context(name, options).args == []
        assert set(service["environment"]) <= known


def test_compose_has_no_default_password_and_does_not_publish_the_database():
    passwords = [
        value
        for service in SERVICES.values()
        for name, value in service["environment"].items()
        if "PASSWORD" in name
    ]
    assert len(passwords) == 3 and all(value.startswith("${POSTGRES_PASSWORD:?") for value in passwords)
    assert "ports" not in SERVICES["database"]


def test_compose_mounts_the_watched_folder_and_trusts_a_proxy_on_the_host():
    (network,) = COMPOSE["networks"]["default"]["ipam"]["config"]
    environment = SERVICES["worker"]["environment"]
    assert any(
        f":{environment['ROTORWATCH_WATCH_FOLDER']}" in volume for volume in SERVICES["worker"]["volumes"]
    )
    assert environment["ROTORWATCH_TRUSTED_PROXIES"].endswith(f":-{network['gateway']}}}")


def test_compose_passes_every_setting_on_and_the_image_gets_every_package():
    passed = set(SERVICES["worker"]["environment"])
    assert {f"ROTORWATCH_{name.upper()}" for name in Settings.model_fields} - passed == {"ROTORWATCH_HOME"}
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert {f"!{name}" for name in wheel["packages"]} <= set((ROOT / ".dockerignore").read_text().split())
