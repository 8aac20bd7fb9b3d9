"""A real `gridtwin serve` process drives the simulated plant over Modbus, in real time."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager

from gridtwin.service.alarms import list_alarms
from gridtwin.service.twin import wall_clock

from ..plant.campus import eventually, rehearsal
from .sites import automatic, controlled

SAFETY = {"loop_seconds": 0.5, "hold_seconds": 6, "max_age_seconds": 4}
PATIENCE_S = 240


def test_the_battery_is_safe_after_a_frozen_meter_a_cut_link_and_a_kill_and_control_resumes(
    make_twin, tmp_path
):
    with rehearsal(clock=wall_clock, document=controlled(wall_clock()), poll_seconds=0.5) as (
        plant,
        document,
        _,
    ):
        document = automatic(document) | {"safety": SAFETY}
        (tmp_path / "site.json").write_text(json.dumps(document))
        twin = make_twin(document)

        @contextmanager
        def service():
            environment = os.environ | {
                "GRIDTWIN_DATABASE_URL": twin.db.conninfo,
                "GRIDTWIN_HOME": str(tmp_path),
            }
            command = [
                sys.executable,
                "-P",
                "-m",
                "gridtwin.cli",
                "serve",
                tmp_path / "site.json",
                "--port",
                "0",
            ]
            with subprocess.Popen(command, env=environment) as process:
                try:
                    yield process
                finally:
                    process.kill()

        def becomes_controlled():
            eventually(lambda: abs(plant.measure("bess").power_kw) > 20 and not alarm(), PATIENCE_S)

        def becomes_safe(cause=None):
            eventually(lambda: plant.commands() == {} and (cause is None or cause in alarm()), PATIENCE_S)
            assert plant.measure("bess").power_kw == 0

        def alarm():
            return " ".join(alarm.message for alarm in list_alarms(twin) if alarm.key == "safe:bess")

        with service() as process:
            becomes_controlled()
            plant.inject("grid", "frozen")
            becomes_safe("the grid meter is stale")
            plant.inject("grid", None)
            becomes_controlled()
            plant.cut_link()
            becomes_safe("safe state")
            plant.restore_link()
            becomes_controlled()
            process.kill()
            becomes_safe()  # by the battery's own revert timer
        with service() as process:
            becomes_controlled()
            process.terminate()
            assert process.wait() == 0
            assert plant.commands() == {}
            assert "shut down" in alarm()
