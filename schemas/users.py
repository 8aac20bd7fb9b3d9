"""Users, their roles, and who may do what."""

from dataclasses import dataclass
from enum import Enum
from typing import Literal

from .errors import AccessError

Role = Literal["viewer", "trader", "operator", "admin"]


class Access(Enum):
    """A kind of action, with the roles that may take it."""

    SIGNED_IN = ("viewer", "trader", "operator", "admin")
    VIEW = ("viewer", "operator", "admin")
    TRADE = ("trader", "operator", "admin")
    """A trader acts only for the ledger account that has their own name."""
    OPERATE = ("operator", "admin")
    ADMINISTER = ("admin",)


@dataclass(frozen=True)
class User:
    """Somebody who may sign in or hold a token."""

    id: int
    name: str
    role: Role
    site_id: int | None
    """The one site that they may use; None for every site."""
    has_password: bool

    def may(self, access: Access) -> bool:
        """Whether their role allows this."""
        return self.role in access.value

    def require(self, access: Access) -> None:
        """Raises an AccessError unless their role allows this."""
        if not self.may(access):
            raise AccessError(f"This needs the role {' or '.join(access.value)}; yours is {self.role}.")
