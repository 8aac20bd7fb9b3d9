"""A bus whose every current is metered by two eGauge meters, with captures in the store."""

import cmath
import math
from contextlib import contextmanager

from gridtwin.schemas.time import MINUTE
from gridtwin.service.plant import SimulatedClock
from gridtwin.service.polling.session import polling

from ...ingest.devices.web_servers import EGauge, web_server
from ..plant.campus import START

TURNS = {"a": 0, "b": -120, "c": 120}
LOADS = {"lab": cmath.rect(80, -0.3), "hall": cmath.rect(30, -0.7)}


def meter(clock, currents):
    """A meter with the voltage of phase a, and the three currents of each element; and its points."""
    waves = {"L1": ("V", 277, 0)}
    points = [
        {"element": next(iter(currents)), "quantity": q, "phase": "a", "channel": "L1"}
        for q in ("voltage_v", "voltage_angle_deg", "thd")
    ]
    for element, current in currents.items():
        for phase, turn in TURNS.items():
            channel = f"S{len(waves)}"
            waves[channel] = ("A", abs(current), math.degrees(cmath.phase(current)) + turn)
            points += [
                {"element": element, "quantity": q, "phase": phase, "channel": channel}
                for q in ("current_a", "current_angle_deg")
            ]
    return EGauge(clock, waves=waves), points


@contextmanager
def metered_bus(make_twin, captures=3, *, reversed_channel=None, jitter_s=0.0, speed=0):
    """Gives the twin, its polling session, and the meter of the loads."""
    clock = SimulatedClock(START, speed)
    (intake, intake_points), (board, board_points) = (
        meter(clock, {"grid": sum(LOADS.values())}),
        meter(clock, LOADS),
    )
    if reversed_channel:
        unit, size, angle = board.waves[reversed_channel]
        board.waves[reversed_channel] = (unit, size, angle + 180)
    with web_server(intake) as first, web_server(board) as second:
        sources = [
            {
                "kind": "egauge",
                "name": name,
                "url": server.url,
                "points": points,
                "waveforms": {"duration_seconds": 0.1},
            }
            for name, server, points in (("intake", first, intake_points), ("board", second, board_points))
        ]
        network = {"frequency_hz": 60, "grid": {"bus": "main"}, "buses": [{"name": "main", "kv": 0.48}]}
        twin = make_twin(
            network | {"loads": [{"name": name, "bus": "main"} for name in LOADS], "sources": sources},
            clock=clock,
        )
        with polling(twin) as session:
            for number in range(captures):
                board.late_s = jitter_s * (-1) ** number
                session.poller.capture_now(clock())
                clock.advance(MINUTE)
            if not speed:
                session.step()
            yield twin, session, board
