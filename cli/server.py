"""Puts the API and the dashboard together, and serves them."""

import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import uvicorn
from a2wsgi import WSGIMiddleware
from fastapi import FastAPI
from fastapi.responses import RedirectResponse

from ..dashboard.app import Dashboard
from ..dashboard.kit.wiring import ROOT
from ..schemas.errors import JobError
from ..service.api.app import create_api
from ..service.settings import Settings
from ..service.twin import Twin

_DASHBOARD_THREADS = 4
"""Few, so that many open dashboards queue up and leave the processor to the cycle."""


def create_app(twin: Twin) -> FastAPI:
    """The API under /api/v1 and the dashboard under /ui/, behind one gate."""
    app = create_api(twin, [host.strip() for host in Settings().allowed_hosts.split(",") if host.strip()])
    app.state.dashboard = Dashboard(twin)
    server: Any = app.state.dashboard.server  # a2wsgi's types are narrower than WSGI
    pages: Any = WSGIMiddleware(server, workers=_DASHBOARD_THREADS)
    app.mount(ROOT.rstrip("/"), pages)
    app.add_route("/", lambda _: RedirectResponse(ROOT), include_in_schema=False)
    return app


def listen(host: str, port: int) -> socket.socket:
    """Claims the port. Doing this first makes a busy one fail before any long work."""
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (")[0]
        raise JobError(f"Cannot listen on {host} port {port}: {cause}. Choose another with --port.") from None


@contextmanager
def serving(twin: Twin, listener: socket.socket) -> Iterator[str]:
    """Serves HTTP while the block lasts, and gives the address to open."""
    config = uvicorn.Config(
        create_app(twin),
        log_config=None,
        access_log=False,  # a sign-in link's token is in its address
        server_header=False,
        forwarded_allow_ips=Settings().trusted_proxies,
        timeout_graceful_shutdown=5,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host) or str(host)
    thread.start()
    try:
        while not server.started:
            if not thread.is_alive():
                raise JobError("The web server did not start; the log has the cause.")
            time.sleep(0.01)
        yield f"http://{f'[{host}]' if ':' in host else host}:{port}"
    finally:
        server.should_exit = True
        thread.join()


def wait_for_stop() -> None:
    """Returns on Ctrl-C or SIGTERM."""
    try:
        threading.Event().wait()
    except (KeyboardInterrupt, SystemExit):
        return
