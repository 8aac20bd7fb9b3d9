"""The gate in front of the API and the dashboard: host, identity, origin and size of every request."""

from collections.abc import Collection
from urllib.parse import quote, urlsplit

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ...schemas.errors import StoreUnavailableError
from ...schemas.users import User
from ..sessions import token_holder
from ..twin import Twin

HEALTH_PATH = "/api/v1/health"
SIGN_IN_PATH = "/ui/sign-in"
MAX_BODY_BYTES = 100 * 2**20
CONTENT_POLICY = (
    "default-src 'self'; img-src 'self' data: blob:; font-src 'self' data:; "
    "style-src 'self' 'unsafe-inline'; frame-ancestors 'none'; base-uri 'none'; form-action 'self'"
)

_MAX_OPEN_BODY_BYTES = 8192
_LOOPBACK = frozenset({"localhost", "127.0.0.1", "::1"})
_HEADERS = {
    "Content-Security-Policy": CONTENT_POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def cookie_name(twin: Twin) -> str:
    """Cookies ignore the port, so each site has its own."""
    return f"gridtwin_session_{twin.site_id}"


def refusal(status: int, *problems: str, headers: dict[str, str] | None = None) -> JSONResponse:
    """The body of every error: one text, and its problems apart."""
    problems = tuple(problem.encode(errors="replace").decode() for problem in problems)
    return JSONResponse({"detail": "\n".join(problems), "problems": problems}, status, headers)


class Gate:
    """ASGI middleware that lets a request in only with a user, whom it puts in `scope["user"]`."""

    def __init__(self, app: ASGIApp, twin: Twin, allowed_hosts: Collection[str]) -> None:
        self._app = app
        self._twin = twin
        self._hosts = _LOOPBACK | {host.lower() for host in allowed_hosts}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        if scope["type"] != "http":
            return await send({"type": "websocket.close"})

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        limit = _MAX_OPEN_BODY_BYTES if scope["path"] == SIGN_IN_PATH else MAX_BODY_BYTES
        answer = await self._refuse(HTTPConnection(scope), limit) or self._app
        return await answer(scope, _limited(receive, limit), send_with_headers)

    async def _refuse(self, request: HTTPConnection, limit: int) -> Response | None:
        path, headers = request.scope["path"], request.headers
        if path == HEALTH_PATH:
            return None
        if _hostname(headers.get("host", "")) not in self._hosts:
            return refusal(400, "This host name is not allowed. Add it to GRIDTWIN_ALLOWED_HOSTS.")
        scheme, _, bearer = headers.get("authorization", "").partition(" ")
        bearer = bearer.strip() if scheme.lower() == "bearer" else ""
        if not bearer and not _may_use_cookie(request):
            return refusal(403, "A request from another origin is refused.")
        if path != SIGN_IN_PATH:
            try:
                request.scope["user"] = await run_in_threadpool(self._identify, request, bearer)
            except StoreUnavailableError:
                return refusal(503, "The database is not available.")
            if request.scope["user"] is None:
                return _ask_to_sign_in(request)
        length = headers.get("content-length", "")
        if length.isdecimal() and int(length) > limit:
            return refusal(413, _too_large(limit))
        return None

    def _identify(self, request: HTTPConnection, bearer: str) -> User | None:
        if bearer:
            return token_holder(self._twin, bearer, "api")
        session = request.cookies.get(cookie_name(self._twin))
        return token_holder(self._twin, session, "session") if session else None


def _hostname(host: str) -> str | None:
    try:
        return urlsplit(f"//{host}").hostname
    except ValueError:
        return None


def _may_use_cookie(request: HTTPConnection) -> bool:
    """A browser names the origin of every request that can change something, and a page cannot forge that."""
    if request.scope["method"] in ("GET", "HEAD"):
        return True
    if site := request.headers.get("sec-fetch-site"):
        return site == "same-origin"
    origin = request.headers.get("origin")
    return origin is None or origin.partition("://")[2] == request.headers.get("host")


def _ask_to_sign_in(request: HTTPConnection) -> Response:
    path, query = request.scope["path"], request.scope["query_string"].decode("latin-1")
    is_page = path in ("/", "/ui") or (path.startswith("/ui/") and not path.startswith("/ui/_"))
    if is_page and request.scope["method"] == "GET":
        return RedirectResponse(f"{SIGN_IN_PATH}?next={quote(f'{path}?{query}' if query else path)}", 303)
    message = "Send a token as `Authorization: Bearer TOKEN`. `gridtwin user add` makes one."
    return refusal(401, message, headers={"WWW-Authenticate": "Bearer"})


def _too_large(limit: int) -> str:
    return f"The request is larger than the limit of {limit:,} bytes."


def _limited(receive: Receive, limit: int) -> Receive:
    received = 0

    async def receive_within_limit() -> Message:
        nonlocal received
        message = await receive()
        received += len(message.get("body", b""))
        if received > limit:
            raise HTTPException(413, _too_large(limit))
        return message

    return receive_within_limit
