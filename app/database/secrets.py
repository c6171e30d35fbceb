"""Passwords are stored encrypted, with a key that is in neither the database nor its backups.

A `Secret` column holds its plain text in Python. Where the key is missing, it holds a `Locked` text instead.
"""

import base64
import hashlib
import os
import re
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit
from weakref import WeakKeyDictionary

from sqlalchemy import Dialect, Text, TypeDecorator, make_url

from app.errors import RotorwatchError
from app.settings import Settings, load_settings

KEY_FILE = "secret.key"
SECRET_OPTION = re.compile(r"pass|pwd|secret|token|key|odbc_connect", re.IGNORECASE)  # in a URL's query
KEY_ADVICE = f"Enter it again, or put back the {KEY_FILE} or ROTORWATCH_SECRET_KEY that it was stored with."
_PREFIX = "fernet:"


@dataclass(frozen=True)
class Keys:
    """The key from the environment, if any, and those of the key file. The first encrypts, and any decrypts."""

    file: Path
    given: str | None = field(default=None, repr=False)

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(settings.home.expanduser().absolute() / KEY_FILE, settings.secret_key)

    def encrypt(self, text: str, *, visible: str = "") -> str:
        """`visible` is stored beside it in the clear, and stands in for it where the key is missing."""
        cipher = _cipher(self._read() or [self._create()])
        return f"{_PREFIX}{cipher.encrypt(text.encode()).decode()}:{visible}"

    def decrypt(self, stored: str) -> str:
        from cryptography.fernet import InvalidToken

        if not stored.startswith(_PREFIX):
            return stored
        try:
            if keys := self._read():
                return _cipher(keys).decrypt(stored.split(":", 2)[1]).decode()
        except InvalidToken:
            pass
        return Locked.of(stored)

    def _read(self) -> list[str]:
        try:
            lines = self.file.read_text(encoding="utf-8-sig", errors="replace").split()
        except FileNotFoundError:
            lines = []
        except OSError as error:
            raise RotorwatchError(f"Cannot read the key file {self.file}: {error.strerror}.") from None
        return [*filter(None, [self.given]), *lines]

    def _create(self) -> str:
        """Appends, so that two processes that start together both keep their keys."""
        key = secrets.token_urlsafe(32)
        try:
            self.file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with open(self.file, "a", encoding="utf-8", opener=partial(os.open, mode=0o600)) as file:
                file.write(f"{key}\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise RotorwatchError(
                f"Cannot write the key file {self.file}: {error.strerror}. Set ROTORWATCH_SECRET_KEY instead."
            ) from None
        return key


def _cipher(keys: list[str]) -> Any:
    from cryptography.fernet import Fernet, MultiFernet

    return MultiFernet(
        Fernet(base64.urlsafe_b64encode(hashlib.sha256(key.encode()).digest())) for key in keys
    )


class Locked(str):
    """The visible part of a secret that has not been decrypted. It is stored again just as it was."""

    stored: str

    @classmethod
    def of(cls, stored: str) -> Self:
        locked = cls(stored.split(":", 2)[2] if stored.startswith(_PREFIX) else "")
        locked.stored = stored
        return locked


# Each engine has a dialect of its own, and that is all that a column's type is given.
_keys: WeakKeyDictionary[Dialect, Keys] = WeakKeyDictionary()


def use_keys(dialect: Dialect, keys: Keys) -> None:
    _keys[dialect] = keys


def keys_of(dialect: Dialect) -> Keys:
    return _keys.get(dialect) or Keys.of(load_settings())


class Secret(TypeDecorator[str]):
    """Encrypted text. `visible` gives the part of it that is no secret."""

    impl = Text
    cache_ok = True

    def __init__(self, visible: Callable[[str], str] | None = None) -> None:
        super().__init__()
        self.visible = visible

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        if value is None or isinstance(value, Locked):
            return value if value is None else value.stored
        return keys_of(dialect).encrypt(value, visible=self.visible(value) if self.visible else "")

    def process_result_value(self, value: str | None, dialect: Dialect) -> str | None:
        return None if value is None else keys_of(dialect).decrypt(value)

    def compare_values(self, x: Any, y: Any) -> bool:
        return bool(x == y) and isinstance(x, Locked) == isinstance(y, Locked)


def without_password(database_url: str) -> str:
    url = make_url(database_url)
    hidden = {key: "hidden" for key in url.query if SECRET_OPTION.search(key)}
    return url.update_query_dict(hidden).render_as_string(hide_password=True)


def scheme_of(url: str) -> str:
    """With the host, if it is a web address. Other services put keys even in the host's place."""
    scheme = url.partition(":")[0].lower()
    return f"{scheme}://{urlsplit(url).netloc.rpartition('@')[2] if scheme in ('http', 'https') else ''}"
