"""The Dash application: pages behind the gate, with each callback's access enforced on the server."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import flask
from dash import ClientsideFunction, Dash, Input, _dash_renderer
from dash.exceptions import CallbackException

from ..schemas.errors import GridtwinError
from ..schemas.users import Access
from ..service.api.gate import CONTENT_POLICY
from ..service.twin import Twin
from . import shell
from .kit.wiring import CALLBACKS, ROOT, Callback, Visit, notify
from .sign_in import add_sign_in

log = logging.getLogger(__name__)

_dash_renderer._set_react_version("19.2.4")  # Mantine needs React 19; this is Dash's way to choose it


class Dashboard:
    """A site's dashboard. `app.server` is a WSGI application to mount at /ui behind the gate."""

    def __init__(self, twin: Twin) -> None:
        self._twin = twin
        self.access: dict[str, Access] = {}
        """Who may call each callback, by Dash's name for it."""
        self.app = Dash(
            __name__,
            assets_folder=str(Path(__file__).with_name("assets")),
            requests_pathname_prefix=ROOT,
            routes_pathname_prefix="/",
            suppress_callback_exceptions=True,
            title="gridtwin",
            update_title=None,
            add_log_handler=False,
            on_error=_show_error,
            enable_mcp=False,
            shared_storage=None,
        )
        self.app.index_string = self.app.index_string.replace("<html>", '<html lang="en">').replace(
            "{%favicon%}", f'<link rel="icon" href="{ROOT}assets/icon.svg">'
        )
        shell.all_pages()  # importing them declares their callbacks
        self.app.layout = shell.frame()
        for declared in CALLBACKS:
            self._register(declared)
        self.app.clientside_callback(ClientsideFunction("gridtwin", "remember"), Input("view-state", "data"))
        self.server: flask.Flask = self.app.server
        self.server.before_request(self._deny_by_default)
        self.server.after_request(self._allow_own_scripts)
        self.server.register_error_handler(
            CallbackException, lambda _: ("The request fits no callback.", 400)
        )
        add_sign_in(self.server, twin)

    def _visit(self) -> Visit:
        return Visit(self._twin, flask.request.environ["asgi.scope"]["user"])

    def _register(self, declared: Callback) -> None:
        def with_visit(*arguments: Any, **named: Any) -> Any:
            return declared.function(self._visit(), *arguments, **named)

        known = set(self.app.callback_map)
        register: Callable[..., Any] = self.app.callback(*declared.dependencies, **declared.options)
        register(with_visit)
        added = set(self.app.callback_map) - known
        if len(added) != 1:
            raise TypeError(f"{declared.function.__qualname__} has the same outputs as another callback")
        self.access[added.pop()] = declared.access

    def _deny_by_default(self) -> None:
        if flask.request.path == "/_dash-update-component":
            body = flask.request.get_json(silent=True)
            name = body.get("output") if isinstance(body, dict) else None
            access = self.access.get(name) if isinstance(name, str) else None
            if access is None or not self._visit().user.may(access):
                flask.abort(403)

    def _allow_own_scripts(self, response: flask.Response) -> flask.Response:
        if response.mimetype == "text/html":
            scripts = " ".join(["'self'", *self.app.csp_hashes()])
            response.headers["Content-Security-Policy"] = f"{CONTENT_POLICY}; script-src {scripts}"
        return response


def _show_error(error: Exception) -> None:
    if isinstance(error, GridtwinError):
        notify(str(error), failed=True)
    else:
        log.error("a dashboard callback failed", exc_info=error)
        notify("Something went wrong in gridtwin. Its log has the cause.", failed=True)
