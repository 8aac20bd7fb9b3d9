"""What a route takes to get the twin, and to say who may call it."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Path, Request

from ...schemas.users import Access, User
from ..twin import Twin


@dataclass(frozen=True)
class Guard:
    """A dependency that gives the caller, and refuses one whose role lacks the access."""

    access: Access

    async def __call__(self, request: Request) -> User:
        user: User = request.scope["user"]
        user.require(self.access)
        return user


async def _twin(request: Request) -> Twin:
    return request.app.state.twin


Id = Annotated[int, Path(ge=1, lt=2**31)]
TheTwin = Annotated[Twin, Depends(_twin)]
SignedIn = Annotated[User, Depends(Guard(Access.SIGNED_IN))]
Viewer = Annotated[User, Depends(Guard(Access.VIEW))]
Trader = Annotated[User, Depends(Guard(Access.TRADE))]
Operator = Annotated[User, Depends(Guard(Access.OPERATE))]
Admin = Annotated[User, Depends(Guard(Access.ADMINISTER))]
