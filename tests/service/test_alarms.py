import json
import threading
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families

from gridtwin.schemas.errors import JobError
from gridtwin.service.alarm_rules import check_rules
from gridtwin.service.alarms import list_alarms
from gridtwin.service.cycle.runner import run_cycle
from gridtwin.service.outbound import send_alarms, send_heartbeat
from gridtwin.service.readings import store_readings

from .test_cycle import Clock

SITE = {
    "loads": [{"name": "lab"}],
    "sources": [{"kind": "push", "name": "meters", "points": [{"element": "lab"}]}],
}
RULE = {"name": "Busy lab", "series": "lab.power_kw", "above": 100, "for_minutes": 30}
STEP = timedelta(minutes=15)


@pytest.fixture
def receiver():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if server.status == 200:
                server.calls.append(json.loads(body) if body else self.path)
            self.send_response(server.status)
            self.end_headers()

        do_GET = do_POST

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.calls, server.status, server.url = [], 200, f"http://127.0.0.1:{server.server_port}/secret"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def test_a_rule_waits_for_its_time_and_clears_with_its_cause(make_twin, api):
    clock = Clock()
    twin = make_twin(SITE, clock=clock)
    operator = api(twin, "operator", "ana")
    assert (
        'Did you mean "lab.power_kw"'
        in operator.post("/api/v1/alarms/rules", json=RULE | {"series": "lab.power"}).json()["detail"]
    )
    assert operator.post("/api/v1/alarms/rules", json=RULE).status_code == 204

    def after_reading(power_kw):
        start = pd.Timestamp(clock.now).floor(STEP)
        clock.now += STEP
        store_readings(twin, {"lab.power_kw": pd.Series([power_kw], [start], dtype=float)}, interval=STEP)
        check_rules(twin)
        return operator.get("/api/v1/alarms").json()

    assert [after_reading(kw) for kw in (90, 120, 95, 121)] == [[], [], [], []]
    [alarm] = after_reading(122)
    assert (alarm["message"], alarm["element"]) == (
        "Busy lab: lab.power_kw is above 100 kW for 30 min.",
        "lab",
    )
    assert operator.post(f"/api/v1/alarms/{alarm['id']}/acknowledge").json()["acknowledged_by"] == "ana"
    assert [still["id"] for still in after_reading(123)] == [alarm["id"]]
    assert after_reading(99) == []
    assert operator.delete("/api/v1/alarms/rules/Busy lab").status_code == 204
    assert operator.get("/api/v1/alarms/rules").json() == []


def test_an_alarm_that_worsens_needs_acknowledging_again(db, make_twin, api):
    twin = make_twin()
    twin.raise_alarm("disk", "Low")
    api(twin).post(f"/api/v1/alarms/{list_alarms(twin)[0].id}/acknowledge")
    twin.raise_alarm("disk", "Full", severity="critical")
    assert [(alarm.message, alarm.acknowledged_by) for alarm in list_alarms(twin)] == [("Full", None)]


def test_the_webhook_gets_each_change_once_even_after_an_outage(make_twin, receiver):
    twin = make_twin()
    twin.raise_alarm("a", "<!channel> is hot")
    receiver.status = 502
    with pytest.raises(JobError, match="status 502") as caught:
        send_alarms(twin, receiver.url)
    assert "secret" not in str(caught.value)
    receiver.status = 200
    send_alarms(twin, receiver.url)
    send_alarms(twin, receiver.url)
    twin.clear_alarm("a")
    send_alarms(twin, receiver.url)
    assert [call["event"] for call in receiver.calls] == ["raised", "cleared"]
    assert receiver.calls[0]["text"] == "test: warning alarm raised: &lt;!channel&gt; is hot"


def test_the_heartbeat_and_the_metrics_follow_the_cycle(make_twin, receiver, api):
    clock = Clock()
    twin = make_twin({"loads": [{"name": "lab", "power_kw": 42}]}, clock=clock)
    run_cycle(twin)
    send_heartbeat(twin, receiver.url)
    clock.now += timedelta(hours=1)
    send_heartbeat(twin, receiver.url)
    assert receiver.calls == ["/secret"]
    families = text_string_to_metric_families(api(twin, "viewer").get("/api/v1/metrics").text)
    samples = {family.name: family.samples for family in families}
    assert [(sample.labels, sample.value) for sample in samples["gridtwin_load_kw"]] == [
        ({"site": "test"}, 42)
    ]
    assert len(samples["gridtwin_stage_seconds"]) == 8
