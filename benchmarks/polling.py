"""Polls 150 Modbus meters of 30 points each second on one core, and kills the database in the middle.

    python benchmarks/polling.py [--seconds 600] [--outage 60]

Each answer of a meter carries its serial number. So the stored minimum, mean and maximum of successive
minutes show whether every answer was stored exactly once. The peer is a bare pymodbus client that makes the
same requests and throws the answers away.
"""

import argparse
import asyncio
import multiprocessing
import os
import resource
import signal
import struct
import sys
import tempfile
import time
from itertools import groupby, pairwise
from pathlib import Path

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

METERS, POINTS = 150, 30
PEER_SECONDS = 20
QUANTITIES = ["power_kw", "reactive_kvar", "apparent_kva", "voltage_v", "current_a"]


def serve_meters(core, ports, answers):
    os.sched_setaffinity(0, {core})

    def meter(unit):
        async def answer(_code, _start, _address, _count, registers, _values):
            answers[unit - 1] += 1
            data = struct.pack(f">{POINTS}f", *(answers[unit - 1] + point for point in range(POINTS)))
            registers[: 2 * POINTS] = struct.unpack(f">{2 * POINTS}H", data)

        return SimDevice(unit, SimData(0, count=2 * POINTS, datatype=DataType.REGISTERS), action=answer)

    async def run():
        server = ModbusTcpServer([meter(unit) for unit in range(1, METERS + 1)], address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        ports.put(server.transport.sockets[0].getsockname()[1])
        await asyncio.Future()

    asyncio.run(run())


async def bare_client(port, unit):
    await asyncio.sleep(unit / METERS)
    async with AsyncModbusTcpClient("127.0.0.1", port=port) as client:
        for _ in range(PEER_SECONDS):
            await client.read_holding_registers(0, count=2 * POINTS, device_id=unit)
            await asyncio.sleep(1)


async def peer_share(port):
    began = time.process_time()
    await asyncio.gather(*(bare_client(port, unit) for unit in range(1, METERS + 1)))
    return (time.process_time() - began) / PEER_SECONDS


def site_document(port):
    def source(unit):
        points = [
            {"element": f"load {unit}", "quantity": QUANTITIES[point % 5], "name": f"{unit}/{point}"}
            | {"address": 2 * point, "type": "float32"}
            for point in range(POINTS)
        ]
        url = f"modbus://127.0.0.1:{port}/{unit}"
        return {"kind": "modbus", "name": f"meter {unit}", "url": url, "poll_seconds": 1, "points": points}

    units = range(1, METERS + 1)
    loads, sources = [{"name": f"load {unit}"} for unit in units], [source(unit) for unit in units]
    return {"format_version": 1, "name": "benchmark", "timezone": "UTC", "loads": loads, "sources": sources}


def audit(db, taken):
    """The stored rows, the readings in them, and the series in which one is lost or doubled."""
    query = "SELECT name, low, raw, high FROM readings JOIN series ON id = series_id WHERE raw IS NOT NULL"
    with db.transaction() as connection:
        rows = connection.execute(f"{query} ORDER BY name, time").fetchall()
        [(replaced,)] = connection.execute("SELECT count(*) FROM replaced_readings")
    readings = whole = 0
    for name, group in groupby(rows, key=lambda row: row[0]):
        unit, point = map(int, name.split("/"))
        minutes = [row[1:] for row in group]
        readings += sum(high - low + 1 for low, _, high in minutes)
        whole += (
            (minutes[0][0], minutes[-1][2]) == (1 + point, taken[unit - 1] + point)
            and all(later[0] == earlier[2] + 1 for earlier, later in pairwise(minutes))
            and all(abs(mean - (low + high) / 2) < 1e-9 for low, mean, high in minutes)
        )
    return len(rows), round(readings), METERS * POINTS - whole, replaced


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--outage", type=float, default=60)
    options = parser.parse_args()
    cores = sorted(os.sched_getaffinity(0))
    ports, answers = multiprocessing.Queue(), multiprocessing.RawArray("i", METERS)
    meters = multiprocessing.Process(target=serve_meters, args=(cores[-1], ports, answers), daemon=True)
    meters.start()
    os.sched_setaffinity(0, {cores[0]})  # The database inherits this, and shares the poller's core.

    from gridtwin.schemas.validation import parse_site
    from gridtwin.service.polling.session import polling
    from gridtwin.service.twin import Twin, apply_site_file
    from gridtwin.store.database import Database
    from gridtwin.store.embedded import EmbeddedServer

    port = ports.get(timeout=60)
    peer = asyncio.run(peer_share(port))
    answers[:] = [0] * METERS
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        server = EmbeddedServer(home)
        # As an outside server, which gridtwin does not start again by itself.
        with Database(server.conninfo) as db:
            twin = Twin(db, apply_site_file(db, parse_site(site_document(port))), data_dir=home, home=home)
            with polling(twin) as session:
                began, cpu = time.monotonic(), time.process_time()
                time.sleep((options.seconds - options.outage) / 2)
                os.kill(int((home / "postgres/postmaster.pid").read_text().split()[0]), signal.SIGKILL)
                time.sleep(options.outage)
                waiting, waiting_bytes = len(session.recorder.spool), session.recorder.spool.size
                server.ensure_running()
                time.sleep(max(0, began + options.seconds - time.monotonic()))
                share = (time.process_time() - cpu) / (time.monotonic() - began)
                statuses = session.poller.statuses()
                session.poller.apply(twin.site.model_copy(update={"sources": []}))
            # A request that was on its way when polling stopped is no reading.
            with db.transaction() as connection:
                query = "SELECT max(high) FROM readings JOIN series ON id = series_id WHERE name = %s"
                taken = [
                    connection.execute(query, [f"{unit}/0"]).fetchone()[0] for unit in range(1, METERS + 1)
                ]
            rows, readings, broken, replaced = audit(db, taken)
        server.close()
    unstored = [served - last for served, last in zip(answers, taken, strict=True)]
    meters.terminate()

    polls = [status.polls for status in statuses]
    print(
        f"{METERS} meters of {POINTS} points for {options.seconds:g} s; no database for {options.outage:g} s"
    )
    print(
        f"polls of each meter        {min(polls)} to {max(polls)}; missed {sum(s.missed for s in statuses)}"
    )
    print(f"readings served            {sum(answers) * POINTS:,}")
    print(f"readings stored            {readings:,} in {rows:,} rows; {replaced} rows replaced")
    print(f"in flight at the stop      {sum(unstored):.0f} requests")
    print(f"series with a gap or twin  {broken}")
    print(f"spooled in the outage      {waiting} batches, {waiting_bytes / 1024:.0f} KiB")
    print(f"share of one core          {share:.1%}; bare pymodbus {peer:.1%}; ratio {share / peer:.1f}")
    print(f"peak memory                {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB")
    sys.exit(1 if broken or replaced or max(unstored) > 1 else 0)


if __name__ == "__main__":
    main()
