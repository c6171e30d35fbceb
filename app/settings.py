"""Settings of an installation, from `ROTORWATCH_*` environment variables."""

import re
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from platformdirs import user_data_path
from pydantic import Field, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.errors import InvalidInputError


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="ROTORWATCH_", env_ignore_empty=True)

    home: Path = Field(default_factory=lambda: user_data_path("rotorwatch", appauthor=False))
    database_url: str | None = None  # replaces the SQLite file in `home`
    secret_key: str | None = Field(default=None, min_length=32, repr=False)  # replaces the key file in `home`
    public_url: str = ""  # where users reach the service, for links; a path in it is served under
    trusted_proxies: str = "127.0.0.1,::1"  # whose X-Forwarded-For and X-Forwarded-Proto are believed
    web_processes: int = Field(default=1, ge=1, le=64)  # that `serve` runs
    worker_timeout_seconds: float = Field(default=20, ge=2)  # of silence, before others take over its jobs
    model_megabytes: int = Field(default=2000, ge=1)  # that each worker may keep in memory
    watch_folder: Path | None = None  # holds a subfolder for each farm, whose files the worker imports
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @property
    def path_prefix(self) -> str:
        """Such as "/rotorwatch", or empty."""
        return urlsplit(self.public_url).path

    @field_validator("public_url")
    @classmethod
    def _is_an_address(cls, url: str) -> str:
        if url and not re.fullmatch(r"https?://[^/?#@\s]+(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)*/?", url):
            raise ValueError("write it like https://rotorwatch.example.com or https://example.com/rotorwatch")
        return url.rstrip("/")

    @field_validator("log_level", mode="before")
    @classmethod
    def _in_lower_case(cls, level: str) -> str:
        return level.lower()


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        problems = (f"ROTORWATCH_{str(item['loc'][0]).upper()}: {item['msg']}" for item in error.errors())
        raise InvalidInputError("; ".join(problems)) from None
