"""Does a crowd of open dashboards delay the cycle?

The demo's cycle is timed alone, and then while 20 dashboards are open on the same process. One real browser records
what each page asks for when its timers fire; another process then repeats those requests, on time, for 20 users.
"""

import json
import multiprocessing
import shutil
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path

import httpx
from playwright.sync_api import sync_playwright

from gridtwin.cli.server import listen, serving
from gridtwin.service.cycle.runner import run_cycle
from gridtwin.service.demo.campus import demo_site, fill_history, open_demo, sign_in_token
from gridtwin.service.plant import SimulatedClock
from gridtwin.store.database import Database

USERS, CYCLES = 20, 5
PAGES = ["overview", "overview", "control", "network", "alarms"]
PERIOD_S = 5  # every timer is taken to be as quick as the quickest


def record(link):
    """The session's cookies, and for each page the requests that its timers drive."""
    requests = {}
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(link)
        for name in set(PAGES):
            seen = requests[name] = {}

            def keep(request, seen=seen):
                if request.method == "POST" and "n_intervals" in request.post_data:
                    seen[request.post_data_json["output"]] = request.post_data_json

            page.on("request", keep)
            page.goto(f"{link.partition('/ui/')[0]}/ui/{name}")
            page.wait_for_timeout(8000)
            page.remove_listener("request", keep)
        return {cookie["name"]: cookie["value"] for cookie in page.context.cookies()}, requests


def crowd(address, cookies, requests, stop, results):
    def user(number):
        waits = []
        time.sleep(number * PERIOD_S / USERS)
        with httpx.Client(base_url=address, cookies=cookies, timeout=120) as client:
            while not stop.is_set():
                due = time.monotonic() + PERIOD_S
                for body in requests[PAGES[number % len(PAGES)]].values():
                    waits.append(
                        client.post("/ui/_dash-update-component", json=body)
                        .raise_for_status()
                        .elapsed.total_seconds()
                    )
                stop.wait(max(due - time.monotonic(), 0))
        return waits

    with ThreadPoolExecutor(USERS) as pool:
        results.put([wait for waits in pool.map(user, range(USERS)) for wait in waits])


def cycle_seconds(twin, clock):
    times = []
    for _ in range(CYCLES):
        clock.advance(twin.site.step)
        fill_history(twin, demo_site())
        began = time.perf_counter()
        assert run_cycle(twin)["status"] != "failed"
        times.append(time.perf_counter() - began)
        time.sleep(2)
    return times


def main():
    clock, processes = (
        SimulatedClock(datetime(2026, 6, 16, 9, 0, 20, tzinfo=UTC)),
        multiprocessing.get_context("spawn"),
    )
    with (
        tempfile.TemporaryDirectory() as home,
        Database.embedded(Path(home)) as db,
        open_demo(db, Path(home), clock) as twin,
        listen("127.0.0.1", 0) as listener,
        serving(twin, listener) as address,
    ):
        run_cycle(twin)
        cookies, requests = record(f"{address}/ui/sign-in?token={sign_in_token(twin)}")
        alone = cycle_seconds(twin, clock)
        stop, results = processes.Event(), processes.Queue()
        visitors = processes.Process(target=crowd, args=(address, cookies, requests, stop, results))
        visitors.start()
        time.sleep(2 * PERIOD_S)
        crowded = cycle_seconds(twin, clock)
        stop.set()
        waits = results.get(timeout=300)
        visitors.join()
        deadline_s = 0.8 * twin.site.step.total_seconds()
    figures = {
        "cycle alone, median s": statistics.median(alone),
        f"cycle with {USERS} dashboards, median s": statistics.median(crowded),
        "ratio": statistics.median(crowded) / statistics.median(alone),
        "slowest cycle, % of its deadline": 100 * max(crowded) / deadline_s,
        "requests answered": len(waits),
        "median answer, s": statistics.median(waits),
    }
    print(json.dumps({name: round(value, 2) for name, value in figures.items()}, indent=1))


if __name__ == "__main__":
    main()
