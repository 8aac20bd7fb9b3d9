"""Users, their tokens, and the audit log. An admin who is tied to one site manages only that site's users."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query
from pydantic import BaseModel

from ....schemas.base import Model, Name
from ....schemas.users import Role, User
from ....store.audit import AuditEntry
from ....store.users import Token
from ...audit import audit_log
from ...users import Accounts
from ..access import Admin, Id, SignedIn, TheTwin

router = APIRouter(tags=["users"])


def _accounts(twin: TheTwin, admin: Admin) -> Accounts:
    return Accounts(twin.db, admin.name, admin.site_id)


Managed = Annotated[Accounts, Depends(_accounts)]


class NewUser(Model):
    """A user to add. Without a password they can use only tokens."""

    name: Name
    role: Role
    password: str | None = None


class UserChange(Model):
    """What to change; the rest stays."""

    role: Role | None = None
    password: str | None = None


class NewToken(BaseModel):
    """A token for `Authorization: Bearer`. It cannot be shown again."""

    token: str


@router.get("/me")
def me(user: SignedIn) -> User:
    """The caller."""
    return user


@router.get("/users")
def users(accounts: Managed) -> list[User]:
    """Every user."""
    return accounts.all()


@router.post("/users", status_code=201)
def add_user(accounts: Managed, user: NewUser) -> NewToken:
    """Adds a user, and gives their first token."""
    return NewToken(token=accounts.add(user.name, user.role, user.password)[1])


@router.patch("/users/{name}")
def change_user(accounts: Managed, name: str, change: UserChange) -> User:
    """Changes a role, or resets a password."""
    return accounts.change(name, change.role, change.password)


@router.delete("/users/{name}", status_code=204)
def remove_user(accounts: Managed, name: str) -> None:
    """Deletes a user and their tokens."""
    accounts.remove(name)


@router.get("/users/{name}/tokens")
def tokens(accounts: Managed, name: str) -> list[Token]:
    """A user's tokens, without their secrets."""
    return accounts.tokens(name)


@router.post("/users/{name}/tokens", status_code=201)
def add_token(accounts: Managed, name: str, label: str = "") -> NewToken:
    """Gives a user a further token."""
    return NewToken(token=accounts.add_token(name, label))


@router.delete("/users/{name}/tokens/{token}", status_code=204)
def revoke_token(accounts: Managed, name: str, token: Id) -> None:
    """Revokes a token at once."""
    accounts.revoke(name, token)


@router.get("/audit")
def audit(
    twin: TheTwin,
    admin: Admin,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
    before: Annotated[
        int | None, Query(ge=1, lt=2**63, description="The last id of the previous page.")
    ] = None,
) -> list[AuditEntry]:
    """Who changed what, newest first."""
    return audit_log(twin, admin, limit, before)
