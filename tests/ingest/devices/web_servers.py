"""Stand-ins for HTTP devices, for which no server is publicly available."""

import base64
import hashlib
import json
import math
import secrets
import ssl
import threading
from contextlib import contextmanager
from datetime import datetime
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit
from zoneinfo import ZoneInfo


@contextmanager
def web_server(answer, certificate=None, port=0):
    """Serves `answer(request) -> (status, body[, headers])`. The server has `url`, and `requests` so far."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            parts = urlsplit(self.path)
            self.route, self.query = unquote(parts.path), parse_qs(parts.query, keep_blank_values=True)
            self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            server.requests.append(self)
            status, body, *headers = answer(self)
            body = (
                body
                if isinstance(body, bytes)
                else (body if isinstance(body, str) else json.dumps(body)).encode()
            )
            self.send_response(status)
            for name, value in {"Content-Length": len(body), **(headers[0] if headers else {})}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", port), Handler) as server:
        server.requests, server.handle_error = [], lambda *_: None
        server.url = f"http{'s' * bool(certificate)}://127.0.0.1:{server.server_port}"
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            certificate.configure_cert(context)
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def pin_of(certificate):
    return hashlib.sha256(
        ssl.PEM_cert_to_DER_cert(certificate.cert_chain_pems[0].bytes().decode())
    ).hexdigest()


def allow(monkeypatch, name, secret, url):
    monkeypatch.setenv(f"GRIDTWIN_SECRET_{name.upper()}", secret)
    monkeypatch.setenv(f"GRIDTWIN_SECRET_{name.upper()}_FOR", url)


class EGauge:
    """The WebAPI of a meter whose grid power is 1 kW for each minute of the hour, at 240 V.

    `waves` gives each channel's unit, RMS and angle; the network runs at `hz`.
    """

    BIG = 2**60  # Totals are 64-bit, beyond what a float holds exactly.

    def __init__(self, clock, password=None, waves=None, hz=59.9):
        self.clock, self.password, self.hz = clock, password, hz
        self.waves = waves or {"L1": ("V", 240, 10), "L2": ("V", 240, -110), "S1": ("A", 50, -20)}
        self.numbers = {name: 17 * position for position, name in enumerate(self.waves)}
        self.tokens, self.nonce, self.logins = set(), "n0", 0
        self.abort, self.late_s = False, 0.0

    def __call__(self, request):
        if request.route == "/api/auth/login":
            return 200, self._login(json.loads(request.body))
        if (
            self.password
            and request.headers.get("Authorization", "").removeprefix("Bearer ") not in self.tokens
        ):
            self.nonce = secrets.token_hex(8)
            return 401, {"rlm": "eGauge Administration", "nnc": self.nonce, "error": "Unauthorized."}
        return 200, (self._capture if request.route == "/api/capture" else self._register)(request.query)

    def _login(self, form):
        def md5(text):
            return hashlib.md5(text.encode()).hexdigest()

        if form["hash"] != md5(
            f"{md5(f'owner:eGauge Administration:{self.password}')}:{self.nonce}:{form['cnnc']}"
        ):
            return {"error": "Bad credentials."}
        self.logins += 1
        self.tokens.add(token := secrets.token_hex(8))
        return {"jwt": token}

    def _row(self, time):
        hours, second = divmod(time, 3600)
        minute, rest = divmod(second, 60)
        watt_seconds = 60_000 * (hours * sum(range(60)) + sum(range(minute))) + 1000 * minute * rest
        return [str(watt_seconds), str(self.BIG + 240_000 * time)]

    def _register(self, query):
        now = int(self.clock().timestamp())
        registers = [
            {"name": "Grid", "type": "P", "idx": 3, "did": 0},
            {"name": "L1 Voltage", "type": "V", "idx": 7, "did": 1},
        ]
        answer = {"ts": f"{now}.000", "registers": registers}
        if "rate" in query:
            registers[0]["rate"], registers[1]["rate"] = 1000 * (now // 60 % 60), 240.0
        if "time" in query:
            first, step, last = (
                (now, 1, now) if query["time"] == ["now"] else map(int, query["time"][0].split(":"))
            )
            rows = [self._row(time) for time in range(last, first - 1, -step)]
            answer["ranges"] = [{"ts": str(last), "delta": step, "rows": rows}]
        return answer

    def _capture(self, query):
        if "i" in query:
            return {
                "channels": {
                    str(self.numbers[name]): {"name": name, "unit": w[0]} for name, w in self.waves.items()
                }
            }
        if "d" in query:
            self.asked = (self.clock().timestamp(), float(query["d"][0]), sorted(map(int, query["c"])))
            return {"state": "armed", "cookie": 77}
        if self.abort or "R" in query:
            return {"state": "available"}
        start, seconds, numbers = self.asked
        whole, ticks_per_s = math.floor(start), 1_000_000
        waves = [wave for name, wave in self.waves.items() if self.numbers[name] in numbers]
        blocks, ticks = [], 0
        for sample in range(int(2500 * seconds) * len(waves)):
            step = (
                400 // len(waves) + sample % 3 - 1 if sample else 12345
            )  # The first block's is to be ignored.
            ticks += step if sample else 0
            _, rms, angle = waves[sample % len(waves)]
            at = whole % 10 + (start - whole) + ticks / ticks_per_s + self.late_s
            phase = math.tau * self.hz * at + math.radians(angle)
            blocks.append({"t": step, "d": [rms * 2**0.5 * (math.cos(phase) + 0.04 * math.cos(5 * phase))]})
        mask = sum(1 << number for number in numbers)
        words = [mask >> shift & 0xFFFFFFFF for shift in range(0, mask.bit_length(), 32)]
        first = str(Decimal(whole) + Decimal(f"{start - whole:.9f}"))
        return {"state": "full", "ch_mask": words, "ts_freq": ticks_per_s, "first_sample": first, "r": blocks}


class Niagara:
    """The oBIX histories of a station in New York. A record is a time, a value and a status."""

    HEAD = '<?xml version="1.0" encoding="UTF-8"?>\n<?xml-stylesheet type="text/xsl" href="/obix/xsl"?>\n'
    SPACE = 'xmlns="http://obix.org/ns/schema/1.0"'

    def __init__(self, histories, password="hunter2"):
        self.histories, self.password, self.session = histories, password, "first"

    def __call__(self, request):
        basic = "Basic " + base64.b64encode(f"obix:{self.password}".encode()).decode()
        cookie = request.headers.get("Cookie")
        if (
            cookie not in (None, f"JSESSIONID={self.session}")
            or request.headers.get("Authorization") != basic
        ):
            return 401, "<html>Unauthorized</html>"
        return 200, self.HEAD + self._document(request), {"Set-Cookie": f"JSESSIONID={self.session}; Path=/"}

    def _document(self, request):
        path = request.route.removeprefix("/obix/histories/")
        name = path.removesuffix("/~historyQuery")
        if name in self.histories:
            return self._query(*self.histories[name], request.query)
        below = {
            full.removeprefix(path).partition("/")[0] for full in self.histories if full.startswith(path)
        }
        if not below:
            return f'<err {self.SPACE} is="obix:BadUriErr" display="Unknown history"/>'
        return (
            f"<obj {self.SPACE}>"
            + "".join(f'<ref name="{n}" href="{n}/"/>' for n in sorted(below))
            + "</obj>"
        )

    def _query(self, unit, records, query):
        start, end = (datetime.fromisoformat(query[edge][0]) for edge in ("start", "end"))
        chosen = [record for record in sorted(records) if start <= record[0] <= end][: int(query["limit"][0])]
        rows = "".join(
            f'<obj><abstime name="timestamp" tz="America/New_York" '
            f'val="{time.astimezone(ZoneInfo("America/New_York")).isoformat(timespec="milliseconds")}"/>'
            f'<real name="value" val="{value}" {status}/></obj>'
            for time, value, status in chosen
        )
        return (
            f'<obj {self.SPACE} is="obix:HistoryQueryOut"><list name="data" of="#RecordDef obix:HistoryRecord">{rows}'
            f'</list><int name="count" val="{len(chosen)}"/><obj href="#RecordDef" is="obix:HistoryRecord">'
            f'<abstime name="timestamp" isNull="true"/>'
            f'<real name="value" val="0.0" unit="obix:units/{unit}"/></obj></obj>'
        )
