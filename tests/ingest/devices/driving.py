"""Runs one source through the real poller, on a clock that the test moves."""

import socket
import socketserver
import threading
from contextlib import contextmanager
from datetime import UTC, datetime

from gridtwin.schemas.validation import parse_site
from gridtwin.service.plant import SimulatedClock
from gridtwin.service.polling.poller import Poller

NOW = datetime(2026, 6, 1, 12, tzinfo=UTC)
SITE = {
    "format_version": 1,
    "name": "test",
    "timezone": "UTC",
    "loads": [{"name": "hall", "rated_kw": 5000}],
    "pv": [{"name": "roof", "rated_kw": 50, "rated_kva": 55}],
    "batteries": [{"name": "bess", "rated_kw": 100, "capacity_kwh": 200, "rated_kva": 110}],
}


class Driven:
    def __init__(self, poller, clock):
        self.poller, self.clock = poller, clock
        self.write, self.release = poller.write, poller.release

    def poll(self):
        """Polls once, and gives the values that this poll read."""
        self.clock.advance(self.clock().resolution)
        self.poller.poll_now()
        return {
            name: live.value for name, live in self.poller.latest().items() if live.read_at >= self.clock()
        }

    @property
    def status(self):
        return self.poller.statuses()[0]

    def rows(self):
        """What would be stored since the last call: values by series and time."""
        found = {}
        for row in self.poller.take_rows()[0]:
            found.setdefault(row.series, {})[datetime.fromtimestamp(row.time, UTC)] = row.value
        return found


@contextmanager
def driven(source, clock=None, **site):
    clock = clock or SimulatedClock(NOW)
    document = SITE | site | {"sources": [{"name": "device", "timeout_seconds": 20} | source]}
    poller = Poller(parse_site(document), clock, speed=0)
    try:
        yield Driven(poller, clock)
    finally:
        poller.stop()


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def babbler(answer, *, udp=False):
    """A server that gives `answer(request)` to whatever comes; None is silence. Yields its port."""

    class Stream(socketserver.BaseRequestHandler):
        def handle(self):
            try:
                while request := self.request.recv(4096):
                    self.request.sendall(answer(request) or b"")
            except OSError:
                return

    class Datagram(socketserver.BaseRequestHandler):
        def handle(self):
            request, connection = self.request
            if reply := answer(request):
                connection.sendto(reply, self.client_address)

    kind, handler = (socketserver.UDPServer, Datagram) if udp else (socketserver.ThreadingTCPServer, Stream)
    with kind(("127.0.0.1", 0), handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()
