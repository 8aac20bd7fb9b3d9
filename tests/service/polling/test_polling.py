"""The poller with a real store and the simulated plant."""

import asyncio
import math
from contextlib import contextmanager, suppress
from datetime import timedelta

import pytest

from gridtwin.ingest.devices.device import DeviceError
from gridtwin.schemas.errors import InputError, JobError, NotFoundError, StoreUnavailableError
from gridtwin.schemas.time import HOUR, MINUTE
from gridtwin.schemas.validation import parse_site
from gridtwin.service import devices
from gridtwin.service.background_loop import BackgroundLoop
from gridtwin.service.history import history
from gridtwin.service.plant import SimulatedClock
from gridtwin.service.polling.runner import retry_seconds
from gridtwin.service.polling.session import polling, spool_folder
from gridtwin.service.polling.spool import Spool
from gridtwin.service.twin import wall_clock
from gridtwin.store import alarms

from ..plant.campus import START, eventually, rehearsal

approx = pytest.approx
SECOND = timedelta(seconds=1)


def ramp(time):
    return {"hall": 100 + (time - START).total_seconds() / 10}


def stored(twin, series="hall.power_kw"):
    with twin.db.transaction() as connection:
        query = (
            "SELECT r.raw, r.low, r.high FROM readings r JOIN series s ON s.id = r.series_id "
            "WHERE s.name = %s ORDER BY r.time"
        )
        return connection.execute(query, [series]).fetchall()


def open_alarms(twin):
    with twin.db.transaction() as connection:
        return {alarm.key: alarm.message for alarm in alarms.alarms(connection, twin.site_id, only_open=True)}


def run_for(session, clock, minutes):
    for _ in range(3 * minutes):
        session.step()
        clock.advance(20 * SECOND)
    session.flush()


@contextmanager
def database_down(twin, monkeypatch):
    def refuse():
        raise StoreUnavailableError("The database is not available.")

    with monkeypatch.context() as patch:
        patch.setattr(twin.db, "transaction", refuse)
        yield


def test_polls_are_stored_as_mean_minimum_and_maximum(db, make_twin):
    with rehearsal(ramp) as (_, document, clock):
        twin = make_twin(document, clock=clock)
        with polling(twin) as session:
            run_for(session, clock, 2)
            assert stored(twin) == [approx((102, 100, 104)), approx((108, 106, 110))]
            assert devices.live_values(twin)["hall.power_kw"].value == approx(110)
    frame = history(twin, ["hall.power_kw"], START, clock(), every=2 * MINUTE, known_at=clock())
    assert frame["hall.power_kw"].tolist() == approx([105])
    assert devices.live_values(twin) == {}


def test_readings_wait_on_disk_for_the_database_and_outlive_a_restart(make_twin, monkeypatch):
    with rehearsal(ramp) as (_, document, clock):
        twin = make_twin(document, clock=clock)
        with polling(twin) as session:
            run_for(session, clock, 1)
            with database_down(twin, monkeypatch):
                run_for(session, clock, 1)
                assert devices.write_setpoint(twin, "bess", "power_kw", 5, hold=MINUTE).value == 5
            run_for(session, clock, 1)
            assert len(stored(twin)) == 3
            outage = database_down(twin, monkeypatch)
            outage.__enter__()
            run_for(session, clock, 2)
        outage.__exit__(None, None, None)
        waiting = {path: path.read_bytes() for path in spool_folder(twin).glob("*.parquet")}
        assert (len(waiting), len(stored(twin))) == (2, 3)
        for _ in range(2):  # The second time is as after a crash between the commit and the removal.
            for path, content in waiting.items():
                path.write_bytes(content)
            with polling(twin) as session:
                session.flush()
    assert [row[0] for row in stored(twin)] == approx([102, 108, 114, 120, 126])
    with twin.db.transaction() as connection:
        assert connection.execute("SELECT count(*) FROM replaced_readings").fetchone() == (0,)
    assert not list(spool_folder(twin).glob("*.parquet"))


def test_a_full_spool_drops_its_oldest_and_says_so(make_twin, monkeypatch):
    monkeypatch.setenv("GRIDTWIN_SPOOL_MB", "0.012")
    with rehearsal(ramp) as (_, document, clock):
        twin = make_twin(document, clock=clock)
        with polling(twin) as session:
            with database_down(twin, monkeypatch):
                run_for(session, clock, 5)
                assert sum(path.stat().st_size for path in spool_folder(twin).iterdir()) <= 0.012 * 2**20
            session.flush()
    assert [row[0] for row in stored(twin)] == approx([120, 126])
    assert "3 oldest batches" in open_alarms(twin)["spool:full"]


def test_a_corrupt_batch_blocks_no_other(make_twin):
    with rehearsal(ramp) as (_, document, clock):
        twin = make_twin(document, clock=clock)
        spool_folder(twin).mkdir(parents=True)
        (spool_folder(twin) / "000000000001.parquet").write_bytes(b"not Parquet")
        with polling(twin) as session:
            run_for(session, clock, 1)
    assert len(stored(twin)) == 1
    assert (spool_folder(twin) / "000000000001.rejected").exists()
    assert "spool:rejected" in open_alarms(twin)


def test_a_full_disk_keeps_batches_in_memory(tmp_path, monkeypatch):
    def full(_descriptor):
        raise OSError(28, "No space left on device")

    spool = Spool(tmp_path, 10**6)
    spool.append(b"first")
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        spool.append(b"second")
    spool.append(b"third")
    with pytest.raises(JobError, match="Another gridtwin"):
        Spool(tmp_path, 10**6)
    seen = []
    while batch := spool.oldest():
        seen.append(batch.read())
        spool.remove(batch)
    spool.close()
    assert seen == [b"first", b"second", b"third"]
    assert ([path.name for path in tmp_path.iterdir()], spool.size, spool.in_memory) == (["lock"], 0, 0)


def test_a_dead_device_raises_an_alarm_and_keeps_its_last_good_time(make_twin):
    with rehearsal() as (plant, document, clock):
        twin = make_twin(document, clock=clock)
        with polling(twin) as session:
            session.step()
            clock.advance(MINUTE)
            plant.cut_link()
            run_for(session, clock, 1)
            assert "cannot connect" in open_alarms(twin)["device:hall"]
            assert devices.live_values(twin)["hall.power_kw"].age(clock()) == 2 * MINUTE
            assert 'source "hall" is down' in " ".join(devices.catch_up(twin, clock()))
        assert {(each.state, each.last_good) for each in devices.device_statuses(twin)} == {("down", START)}
        plant.restore_link()
        with polling(twin) as session:
            assert {each.last_good for each in devices.device_statuses(twin)} == {START}
            session.step()
    assert open_alarms(twin) == {}


def test_a_hung_device_delays_no_other(make_twin):
    with rehearsal(clock=wall_clock, poll_seconds=0.05, timeout_seconds=120) as (plant, document, _):
        twin = make_twin(document)
        plant.inject("hall", "offline")
        with polling(twin):
            eventually(lambda: sum(each.polls >= 5 for each in devices.device_statuses(twin)) == 6)
            # It is still inside its first request.
            assert [each.source for each in devices.device_statuses(twin) if each.state == "waiting"] == [
                "hall"
            ]


def test_an_accelerated_clock_is_followed_in_the_background(make_twin):
    with rehearsal(ramp, SimulatedClock(START, speed=200), poll_seconds=20) as (_, document, clock):
        twin = make_twin(document, clock=clock)
        with polling(twin):
            rows = eventually(lambda: (rows := stored(twin))[2:] and rows)
    assert rows[0][0] < rows[-1][0] <= ramp(clock())["hall"]


def test_back_off_doubles_up_to_a_limit():
    assert [retry_seconds(1, failures) for failures in (1, 2, 3, 6, 10**6)] == [1, 2, 4, 30, 30]
    assert [retry_seconds(900, failures) for failures in (1, 2, 9)] == [5, 10, 900]


def test_a_revision_is_followed_without_losing_the_open_interval(make_twin):
    with rehearsal() as (plant, document, clock):
        twin = make_twin(document, clock=clock)
        with polling(twin) as session:
            session.step()
            devices.write_setpoint(twin, "bess", "power_kw", 5, hold=HOUR)
            devices.write_setpoint(twin, "roof", "output_kw", 6, hold=HOUR)
            sources = [
                s | {"poll_seconds": 2} if s["name"] == "hall" else s
                for s in document["sources"]
                if s["name"] != "bess"
            ]
            twin.revise(parse_site(document | {"sources": sources}), base=1, author="test")
            session.follow_site()
            session.flush()
            assert list(plant.commands()) == [("roof", "output_kw")]
            assert "bess.soc" not in devices.live_values(twin)
            assert len(stored(twin)) == 1
            assert open_alarms(twin) == {}


def test_writes_are_bounded_and_end_with_the_poller(make_twin):
    with rehearsal() as (plant, document, clock):
        twin = make_twin(document, clock=clock)
        with polling(twin):
            written = devices.write_setpoint(twin, "bess", "power_kw", -1e9, hold=MINUTE)
            assert (written.requested, written.value, written.until) == (-1e9, -100, START + MINUTE)
            assert devices.setpoints_in_force(twin) == [written]
            for value, hold in [(math.nan, MINUTE), (math.inf, MINUTE), (1, timedelta(0)), (1, 9 * HOUR)]:
                with pytest.raises(InputError):
                    devices.write_setpoint(twin, "bess", "power_kw", value, hold=hold)
            with pytest.raises(NotFoundError, match='mean "bess"'):
                devices.write_setpoint(twin, "bes", "power_kw", 1, hold=MINUTE)
            assert plant.commands() == {("bess", "power_kw"): -100}
        assert plant.commands() == {}
        with pytest.raises(JobError, match="not polling"):
            devices.write_setpoint(twin, "bess", "power_kw", 1, hold=MINUTE)


def test_a_release_that_fails_is_tried_until_it_works(make_twin):
    with rehearsal() as (plant, document, clock):
        twin = make_twin(document, clock=clock)
        with polling(twin) as session:
            devices.write_setpoint(twin, "bess", "power_kw", 20, hold=HOUR)
            plant.inject("bess", "refusing")
            with pytest.raises(DeviceError):
                devices.release_setpoint(twin, "bess", "power_kw")
            session.step()
            problems = next(each for each in devices.device_statuses(twin) if each.source == "bess").problems
            assert "cannot be released" in problems["setpoint bess.power_kw"]
            assert plant.commands()
            plant.inject("bess", None)
            session.step()
            assert plant.commands() == {}


def test_a_clock_that_steps_back_ends_setpoints_and_loses_no_poll(make_twin):
    with rehearsal() as (plant, document, clock):
        twin = make_twin(document, clock=clock)
        with polling(twin) as session:
            session.step()
            devices.write_setpoint(twin, "bess", "power_kw", 20, hold=MINUTE)
            clock.advance(-HOUR)
            assert devices.live_values(twin)["hall.power_kw"].age(clock()) == HOUR
            run_for(session, clock, 1)
            assert plant.commands() == {}
    assert len(stored(twin)) == 2


def test_a_task_that_loses_its_cancel_still_ends():
    async def stubborn():
        with suppress(asyncio.CancelledError):
            await asyncio.sleep(3600)
        await asyncio.sleep(3600)

    loop = BackgroundLoop("test")
    task = loop.call(lambda: asyncio.ensure_future(stubborn()))
    loop.close()
    assert task.cancelled()


def test_a_setpoint_that_cannot_be_released_raises_an_alarm(db, make_twin):
    with rehearsal() as (plant, document, clock):
        twin = make_twin(document, clock=clock)
        with polling(twin) as session:
            session.step()
            devices.write_setpoint(twin, "bess", "power_kw", -30, hold=HOUR)
            plant.inject("bess", "refusing")
            with pytest.raises(DeviceError):
                devices.release_setpoint(twin, "bess", "power_kw")
            session.step()
            assert "setpoint bess.power_kw cannot be released" in open_alarms(twin)["device:bess"]
            plant.inject("bess", None)
            session.step()
            assert (plant.commands(), open_alarms(twin)) == ({}, {})
