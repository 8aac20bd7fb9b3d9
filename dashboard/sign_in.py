"""The sign-in page. It is plain HTML, so nothing else of the dashboard is served without a user."""

import re
from pathlib import Path

import flask
from werkzeug.wrappers import Response

from ..schemas.errors import AccessError, StoreUnavailableError
from ..service.api.gate import SIGN_IN_PATH, cookie_name
from ..service.sessions import SESSION_LIFE, ThrottledError, sign_in, sign_in_by_link, sign_out
from ..service.twin import Twin
from .kit.wiring import ROOT

_OWN_PAGE = re.compile(r"/ui/[\w-]*(\?[ -~]*)?")


def add_sign_in(server: flask.Flask, twin: Twin) -> None:
    """Adds the routes that open and end a session."""
    template = Path(__file__).with_name("sign_in.html").read_text(encoding="utf-8")

    def form(message: str = "") -> str:
        return flask.render_template_string(
            template, message=message, name=flask.request.form.get("name", "")
        )

    @server.route("/sign-in", methods=["GET", "POST"])
    def enter() -> Response | tuple[str, int]:
        request = flask.request
        address = request.remote_addr or ""
        try:
            if request.method == "POST":
                token = sign_in(twin, request.form.get("name", ""), request.form.get("password", ""), address)
            elif link := request.args.get("token"):
                token = sign_in_by_link(twin, link, address)
            else:
                return form(), 200
        except AccessError as error:
            return form(str(error)), 429 if isinstance(error, ThrottledError) else 401
        except StoreUnavailableError:
            return form("The database is not available. Try again shortly."), 503
        wanted = request.args.get("next", "")
        response = flask.redirect(wanted if _OWN_PAGE.fullmatch(wanted) else ROOT, 303)
        response.set_cookie(
            cookie_name(twin), token, SESSION_LIFE, httponly=True, samesite="Lax", secure=request.is_secure
        )
        return response

    @server.post("/sign-out")
    def leave() -> Response:
        sign_out(twin, flask.request.cookies.get(cookie_name(twin), ""))
        response = flask.redirect(SIGN_IN_PATH, 303)
        response.delete_cookie(cookie_name(twin))
        return response
