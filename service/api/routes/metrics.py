"""Metrics for Prometheus."""

from collections import Counter

from fastapi import APIRouter
from fastapi.responses import PlainTextResponse
from prometheus_client import CollectorRegistry, Gauge, ProcessCollector, generate_latest

from ...alarms import list_alarms
from ...cycle.runner import recent_cycles
from ..access import TheTwin, Viewer

router = APIRouter(tags=["status"])

_RESULTS = {
    "load_kw": "All loads over the last complete interval.",
    "grid_kw": "Import from the grid over the last complete interval.",
    "losses_kw": "Network losses over the last complete interval.",
    "min_v_pu": "The lowest voltage.",
    "max_v_pu": "The highest voltage.",
    "plan_cost": "The cost of the latest plan, in the site's currency.",
    "idle_cost": "The cost of the same period with no control.",
}


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(twin: TheTwin, _: Viewer) -> PlainTextResponse:
    """The latest cycle, open alarms and the process, in Prometheus's text format."""
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    site = twin.site.name

    def gauge(name: str, text: str, label: str | None, values: dict[str, float | None]) -> None:
        metric = Gauge(f"gridtwin_{name}", text, ["site", label] if label else ["site"], registry=registry)
        for key, value in values.items():
            if value is not None:
                metric.labels(*([site, key] if label else [site])).set(value)

    alarms = Counter(alarm.severity for alarm in list_alarms(twin))
    gauge(
        "open_alarms", "Open alarms.", "severity", {level: alarms[level] for level in ("warning", "critical")}
    )
    gauge("in_control", "1 in the process that controls the site.", None, {"": twin.control_lock.held()})
    for cycle in recent_cycles(twin):
        report = cycle.report
        gauge(
            "cycle_timestamp_seconds",
            "When the latest cycle finished.",
            None,
            {"": cycle.finished_at.timestamp()},
        )
        gauge("stage_seconds", "How long each stage took.", "stage", dict(cycle.seconds))
        gauge(
            "stage_failed",
            "1 if it failed.",
            "stage",
            {s["name"]: bool(s["cause"]) for s in report["stages"]},
        )
        gauge("setpoint_kw", "Each device's setpoint. Positive consumes.", "device", report["setpoints_kw"])
        for key, text in _RESULTS.items():
            gauge(key, text, None, {"": report[key]})
    return PlainTextResponse(generate_latest(registry), media_type="text/plain; version=0.0.4")
