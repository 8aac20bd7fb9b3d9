"""The Cambridge estate in closed loop, against full foresight and a daily timer.

    python benchmarks/replay.py DATA [--year]

DATA holds `campus-cambridge-2019` and `tariffs/urdb_sce_gs2_tou_b.json`. September to November is replayed
under the site's dynamic price and under the SCE tariff; the planner's settings were chosen on March to August.
With --year, all of 2019 but its first week is replayed under the dynamic price instead, for its time.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

from gridtwin.market.tariff.reading import load_tariff
from gridtwin.schemas.time import parse_time
from gridtwin.service.control.replay import read_past_of_file, replay

SITE = Path(__file__).parent.parent / "examples/cambridge/site.json"


def run(label, data, start, end, tariff=None, follow=True):
    began = time.process_time()
    period = (parse_time(day, "Europe/London") for day in (start, end))
    result = replay(read_past_of_file(SITE, data / "campus-cambridge-2019", *period, tariff), follow=follow)
    savings = (result.idle_cost - cost for cost in (result.cost, result.perfect_cost, result.rule_cost))
    print(
        "{}: saves {:,.0f} of the {:,.0f} of full foresight; the timer saves {:,.0f}.".format(
            label, *savings
        ),
        f"It keeps {result.saving_kept:.1%}. No control costs {result.idle_cost:,.0f}.",
        f"{time.process_time() - began:.0f} s of CPU.",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--year", action="store_true")
    arguments = parser.parse_args()
    if arguments.year:
        run("A year, dynamic price", arguments.data, "2019-01-08", "2020-01-01")
        return
    autumn = arguments.data, "2019-09-01", "2019-12-01"
    sce = load_tariff(arguments.data / "tariffs/urdb_sce_gs2_tou_b.json").tariff
    run("SCE tariff (target 70 %)", *autumn, sce)
    run("Dynamic price (target 85 %)", *autumn)
    run("SCE tariff, not answering the meter", *autumn, sce, follow=False)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ["GRIDTWIN_HOME"] = home
        main()
