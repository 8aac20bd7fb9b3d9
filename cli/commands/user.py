"""`gridtwin user`: who may sign in, and their tokens."""

import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from ..options import COMMAND_LINE, AsJson
from ..output import print_json, print_table, report

if TYPE_CHECKING:
    from ...service.users import Accounts

app = typer.Typer()
user = typer.Typer(no_args_is_help=True)
app.add_typer(user, name="user", help="Add and change users, and their tokens.", rich_help_panel="Manage")

UserName = Annotated[str, typer.Argument(metavar="NAME", help="The user's name.")]


class RoleName(StrEnum):
    viewer = "viewer"
    trader = "trader"
    operator = "operator"
    admin = "admin"


@contextmanager
def _accounts(site: str | None = None) -> Iterator["Accounts"]:
    from ...service.settings import Settings
    from ...service.sites import find_site
    from ...service.users import Accounts

    with Settings().open_database() as db:
        yield Accounts(db, COMMAND_LINE, None if site is None else find_site(db, site).id)


@user.command()
def add(
    name: UserName,
    role: Annotated[RoleName, typer.Option(help="What they may do.")] = RoleName.viewer,
    site: Annotated[
        str | None, typer.Option(metavar="NAME", help="Tie them to one site of the store.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Add a user, and print their token."""
    with _accounts(site) as accounts:
        _, token = accounts.add(name, role.value)
    text = (
        f"Added {name} as {role}. This token for `Authorization: Bearer` is shown only now:\n\n  {token}\n\n"
        "To sign in to the dashboard they need a password: `gridtwin user password NAME`."
    )
    report({"name": name, "role": role.value, "token": token}, text, as_json)


@user.command()
def password(
    name: UserName,
    generate: Annotated[bool, typer.Option("--generate", help="Make one up, and print it.")] = False,
    as_json: AsJson = False,
) -> None:
    """Set or reset a password. It is asked for at a terminal, and otherwise read from standard input."""
    with _accounts() as accounts:
        accounts.find(name)
        typed = "" if generate else _read_password()
        chosen = typed or secrets.token_urlsafe(12)
        accounts.set_password(name, chosen)
    text = f"The password of {name} is set." if typed else f"The password of {name} is now: {chosen}"
    report({"name": name, "password": None if typed else chosen}, text, as_json)


def _read_password() -> str:
    if sys.stdin.isatty():
        return typer.prompt("New password", hide_input=True, confirmation_prompt=True, err=True)
    return sys.stdin.readline().rstrip("\r\n")


@user.command("list")
def list_users(as_json: AsJson = False) -> None:
    """List the users."""
    with _accounts() as accounts:
        users = accounts.all()
    if as_json:
        print_json({"users": users})
    else:
        rows = [
            (u.name, u.role, "one" if u.site_id else "all", "set" if u.has_password else "none")
            for u in users
        ]
        print_table(["Name", "Role", "Sites", "Password"], rows)


@user.command("role")
def set_role(name: UserName, role: RoleName, as_json: AsJson = False) -> None:
    """Change a user's role."""
    with _accounts() as accounts:
        accounts.set_role(name, role.value)
    report({"name": name, "role": role.value}, f"The role of {name} is now {role}.", as_json)


@user.command()
def token(
    name: UserName, label: Annotated[str, typer.Option(help="What it is for.")] = "", as_json: AsJson = False
) -> None:
    """Print a further token for a user."""
    with _accounts() as accounts:
        issued = accounts.add_token(name, label)
    report({"name": name, "token": issued}, issued, as_json)


@user.command()
def revoke(name: UserName, as_json: AsJson = False) -> None:
    """Revoke all of a user's tokens and sessions."""
    with _accounts() as accounts:
        count = accounts.revoke(name)
    report({"name": name, "revoked": count}, f"Revoked {count} of {name}'s tokens and sessions.", as_json)


@user.command()
def remove(name: UserName, as_json: AsJson = False) -> None:
    """Delete a user and their tokens."""
    with _accounts() as accounts:
        accounts.remove(name)
    report({"name": name}, f"Removed {name}.", as_json)
