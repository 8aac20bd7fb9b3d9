"""Live devices: their health and latest values, probing, and phasors."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query, Response

from ....ingest.devices.findings import Findings
from ....schemas.base import Model, Name
from ....schemas.time import UtcTime
from ... import devices, phasors
from ...polling.status import DeviceStatus, LiveValue, Written
from ..access import Operator, TheTwin, Viewer

router = APIRouter(tags=["devices"])
_PARQUET = "application/vnd.apache.parquet"

SourceName = Annotated[str, Query(min_length=1, max_length=200)]
Moment = Annotated[UtcTime | None, Query(description="The last capture at or before it. By default, now.")]


class ProbeRequest(Model):
    """Which declared source to ask."""

    source: Name


@dataclass(frozen=True)
class ChannelPhasor:
    """One channel of a capture, as the meter gave it."""

    channel: str
    time: datetime
    magnitude: float
    angle_deg: float
    frequency_hz: float
    rms: float
    thd: float | None
    harmonics: list[float]
    """The RMS of each order, from the fundamental."""


@router.get("/devices")
def device_statuses(twin: TheTwin, _: Viewer) -> list[DeviceStatus]:
    """The health of each polled source, with its last good time."""
    return devices.device_statuses(twin)


@router.get("/devices/values")
def live_values(
    twin: TheTwin, _: Viewer, source: Annotated[str | None, Query(max_length=200)] = None
) -> dict[str, LiveValue]:
    """The latest poll of each series, or of one source's. `fresh_at` falls behind when a meter freezes."""
    return devices.live_values(twin, source)


@router.get("/devices/setpoints")
def setpoints(twin: TheTwin, _: Viewer) -> list[Written]:
    """The setpoints that devices have confirmed, and that are still in force."""
    return devices.setpoints_in_force(twin)


@router.post("/devices/probe")
def probe(twin: TheTwin, _: Operator, request: ProbeRequest) -> Findings:
    """What a declared source's device offers, decoded. It only reads."""
    return devices.probe_source(twin, request.source)


@router.get("/phasors")
def captured_phasors(twin: TheTwin, _: Viewer, source: SourceName, at: Moment = None) -> list[ChannelPhasor]:
    """RMS, angle, frequency, harmonics and THD of each channel in one capture of a meter."""
    capture, found = phasors.captured_phasors(twin, source, at)
    return [
        ChannelPhasor(
            name,
            capture.instant,
            p.magnitude,
            p.angle_deg,
            p.frequency_hz,
            p.rms,
            p.thd if p.magnitude else None,
            list(p.harmonics),
        )
        for name, p in found.items()
    ]


@router.get("/phasors/checks")
def phasor_checks(twin: TheTwin, _: Viewer) -> phasors.PhasorChecks:
    """How well the meters' clocks agree, and whether the currents add up at each fully metered bus."""
    return phasors.check_phasors(twin)


@router.get("/phasors/waveforms", response_class=Response, responses={200: {"content": {_PARQUET: {}}}})
def waveforms(twin: TheTwin, _: Viewer, source: SourceName, at: Moment = None) -> Response:
    """One capture's samples as Parquet, with the columns `channel`, `time` and `value`."""
    path = phasors.waveform_file(twin, source, at)
    headers = {"Content-Disposition": f'attachment; filename="{path.name}"'}
    return Response(path.read_bytes(), media_type=_PARQUET, headers=headers)
