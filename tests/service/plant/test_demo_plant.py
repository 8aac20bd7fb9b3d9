import socket
from datetime import UTC, datetime

import pytest

from gridtwin.schemas.time import HOUR, MINUTE
from gridtwin.schemas.validation import parse_site, to_document
from gridtwin.service.demo.campus import live_campus, open_demo
from gridtwin.service.devices import write_setpoint
from gridtwin.service.history import history
from gridtwin.service.plant import SimulatedClock
from gridtwin.service.polling.session import polling


def test_seeded_and_polled_readings_join_across_a_restart_with_its_port_taken(embedded_db, tmp_path):
    start = datetime(2026, 6, 1, 12, 7, tzinfo=UTC)
    clock = SimulatedClock(start)
    with (
        open_demo(embedded_db, tmp_path, clock) as twin,
        live_campus(twin) as plant,
        polling(twin) as session,
    ):
        write_setpoint(twin, "halls-battery", "power_kw", 120, hold=HOUR)
        for _ in range(3):
            session.step()
            clock.advance(MINUTE)
        port = plant.ports[0]
        twin.revise(
            parse_site(to_document(twin.site) | {"note": "mine"}), base=twin.revision_at(), author="user"
        )
    clock.advance(HOUR)
    with (
        socket.create_server(("127.0.0.1", port)),
        open_demo(embedded_db, tmp_path, clock) as twin,
        live_campus(twin) as plant,
        polling(twin) as session,
    ):
        session.step()
        assert {status.state for status in session.poller.statuses()} == {"ok"}
        assert (twin.site.note, plant.ports[0] != port) == ("mine", True)
        assert plant.soc("halls-battery") == pytest.approx(0.5 + 0.95 * 4 / 600, abs=1e-4)
    grid = history(twin, ["grid.power_kw"], start - HOUR, clock(), every=MINUTE, known_at=None, measured=True)
    assert grid.notna().all(axis=None)
