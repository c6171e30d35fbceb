"""Commands for API tokens and users."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.options import AsJson
from app.cli.output import print_json, print_table, say
from app.errors import ConflictError, InvalidInputError, NotFoundError
from app.times import format_time
from app.vocabulary import UserRole

if TYPE_CHECKING:
    from sqlalchemy.orm import Session

    from app.accounts.tables import ApiToken, User

token_commands = typer.Typer(help="Create, list and revoke API tokens.", no_args_is_help=True)
user_commands = typer.Typer(help="Add and remove users, and reset passwords.", no_args_is_help=True)

Role = Annotated[UserRole, typer.Option(help="A viewer reads, an analyst also changes, an admin does all.")]
Farms = Annotated[list[str] | None, typer.Option("--farm", help="Only this farm. Repeat it for several.")]
AllFarms = Annotated[bool, typer.Option("--all", help="Every farm, those added later too.")]


@token_commands.command("create")
def create_token(name: str, role: Role = UserRole.VIEWER, farms: Farms = None) -> None:
    """Print a new API token. It cannot be shown again."""
    from app.accounts import audit, tokens

    with _transaction() as session:
        token = tokens.create_token(session, name=name, role=role, farm_ids=_ids_of(session, farms))
        audit.record_command(
            session, action="create token", subject=name, detail=f"role: {role}, {_listed(farms)}"
        )
    print(token.secret)


@token_commands.command("list")
def list_tokens(as_json: AsJson = False) -> None:
    """List the tokens, without their secrets."""
    from app.accounts import tokens

    with _transaction() as session:
        _print_records(
            session,
            tokens.list_tokens(session),
            ["id", "name", "role", "ending", "created_at", "revoked_at"],
            as_json=as_json,
        )


@token_commands.command("revoke")
def revoke_token(token: Annotated[str, typer.Argument(help="Its name, or its id in `token list`.")]) -> None:
    """Stop a token from working, at once."""
    from app.accounts import audit, tokens

    with _transaction() as session:
        revoked = tokens.revoke_token(session, _working_token(session, token).id)
        audit.record_command(session, action="revoke token", subject=revoked.name)
    say(f'Revoked token {revoked.id}, "{revoked.name}".')


@token_commands.command("farms")
def limit_token(
    token: Annotated[str, typer.Argument(help="Its name, or its id in `token list`.")],
    farms: Farms = None,
    every: AllFarms = False,
) -> None:
    """Limit a token to some farms, or open all to it."""
    with _transaction() as session:
        _limit(session, _working_token(session, token), farms, every=every)


@user_commands.command("farms")
def limit_user(name: str, farms: Farms = None, every: AllFarms = False) -> None:
    """Limit a user to some farms, or open all to them."""
    from app.accounts import users

    with _transaction() as session:
        _limit(session, users.get_user(session, name), farms, every=every)


@user_commands.command("create")
def create_user(name: str, role: Role = UserRole.VIEWER, farms: Farms = None) -> None:
    """Add a user. Asks for the password, or reads it from standard input."""
    from app.accounts import audit, users

    password = _read_password()
    with _transaction() as session:
        user = users.create_user(
            session, name=name, role=role, password=password, farm_ids=_ids_of(session, farms)
        )
        audit.record_command(
            session, action="create user", subject=user.name, detail=f"role: {role}, {_listed(farms)}"
        )
    say(f'Added "{user.name}" as {role}.')


@user_commands.command("password")
def reset_password(name: str) -> None:
    """Reset a lost password. Asks for the new one, or reads it from standard input."""
    from app.accounts import audit, sessions, users

    with _transaction() as session:
        users.get_user(session, name)
    password = _read_password()
    with _transaction() as session:
        user = users.get_user(session, name)
        users.set_password(session, user, password)
        sessions.forget_attempts(session, user)
        audit.record_command(session, action="reset password", subject=user.name)
    say(f'"{user.name}" has a new password and is signed out everywhere.')


@user_commands.command("role")
def change_role(name: str, role: UserRole) -> None:
    """Give a user another role."""
    from app.accounts import audit, users

    with _transaction() as session:
        user = users.get_user(session, name)
        users.set_role(session, user, role)
        audit.record_command(session, action="change role", subject=user.name, detail=f"role: {role}")
    say(f'"{user.name}" is now {role}.')


@user_commands.command("remove")
def remove_user(name: str) -> None:
    """Remove a user. Their notes stay."""
    from app.accounts import audit, users

    with _transaction() as session:
        user = users.get_user(session, name)
        users.remove_user(session, user)
        audit.record_command(session, action="remove user", subject=user.name)
    say(f'Removed "{user.name}".')


@user_commands.command("list")
def list_users(as_json: AsJson = False) -> None:
    """List the users."""
    from app.accounts import users

    with _transaction() as session:
        _print_records(session, users.list_users(session), ["name", "role", "created_at"], as_json=as_json)


@contextmanager
def _transaction() -> Iterator["Session"]:
    from app.database.connection import open_database

    with closing(open_database()) as database, database.writing() as session:
        yield session


def _working_token(session: "Session", token: str) -> "ApiToken":
    from app.accounts import tokens

    working = [each for each in tokens.list_tokens(session) if each.revoked_at is None]
    meant = [each for each in working if str(each.id) == token]
    meant = meant or [each for each in working if each.name == token]
    if not meant:
        raise NotFoundError(f'No working token is called "{token}". See `rotorwatch token list`.')
    if len(meant) > 1:
        ids = ", ".join(str(each.id) for each in meant)
        raise ConflictError(f'Several tokens are called "{token}". Give one of their ids: {ids}.')
    return meant[0]


def _limit(session: "Session", holder: "User | ApiToken", farms: list[str] | None, *, every: bool) -> None:
    from app.accounts import audit
    from app.accounts.farm_access import limit_to_farms

    if bool(farms) == every:
        raise InvalidInputError("Give either --farm NAME, once for each farm, or --all.")
    limit_to_farms(holder, _ids_of(session, farms))
    audit.record_command(session, action="limit to farms", subject=holder.name, detail=_listed(farms))
    say(f'"{holder.name}" now has {_listed(farms)}.')


def _ids_of(session: "Session", farms: list[str] | None) -> list[int] | None:
    from app.fleet.farms import get_farm

    return [get_farm(session, name).id for name in farms] if farms else None


def _listed(farms: list[str] | None) -> str:
    return f"farms: {', '.join(farms)}" if farms else "all farms"


def _read_password() -> str:
    """Never an option, which other users of the machine could see."""
    if sys.stdin.isatty():
        return typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    return sys.stdin.readline().rstrip("\r\n")


def _print_records(
    session: "Session", records: "Sequence[User | ApiToken]", fields: list[str], *, as_json: bool
) -> None:
    from app.fleet.farms import list_farms

    farms = list_farms(session)
    rows = [{field: getattr(record, field) for field in fields} for record in records]
    for row, record in zip(rows, records, strict=True):
        ids = record.farm_ids
        names = None if ids is None else [farm.name for farm in farms if farm.id in ids]
        row["farms"] = names if as_json else "all" if names is None else ", ".join(names) or "none"
    if as_json:
        print_json(rows)
    else:
        print_table([*fields, "farms"], ([_cell(value) for value in row.values()] for row in rows))


def _cell(value: object) -> object:
    return format_time(value) if isinstance(value, datetime) else value or ""
