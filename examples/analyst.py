"""Three questions that an energy analyst asks of a running site.

gridtwin demo                                   # in another terminal
gridtwin user add analyst --role viewer         # prints a token
GRIDTWIN_TOKEN=... python examples/analyst.py http://127.0.0.1:8000
"""

import os
import sys

import pandas as pd

from gridtwin.service import Client


def main(url: str, token: str) -> None:
    with Client(url, token=token) as twin:
        site = twin.site()
        zone, currency = site["timezone"], site.get("currency", "USD")
        series = twin.series()
        is_load = series["element"].isin([load["name"] for load in site["loads"]])
        meters = series[is_load & (series["quantity"] == "power_kw")]
        start = pd.Timestamp(meters["last"].max()).floor("D") - pd.Timedelta(days=28)
        loads = twin.readings(list(meters.index), start=start, every="15min").tz_convert(zone)
        loads = loads.rename(columns=meters["element"].to_dict())

        peak = loads.sum(axis=1).idxmax()
        print(
            f"1. Who set the peak of the last four weeks, {loads.loc[peak].sum():,.0f} kW on {peak:%a %d %b %H:%M}?"
        )
        shares = pd.DataFrame({"kW at the peak": loads.loc[peak], "mean kW": loads.mean()})
        print(shares.nlargest(5, "kW at the peak").round(), end="\n\n")

        print("2. Which buildings hardly turn down at night?")
        night, day = (
            loads.between_time("01:00", "04:00").median(),
            loads.between_time("10:00", "16:00").median(),
        )
        base = pd.DataFrame({"night kW": night, "share of daytime, %": 100 * night / day})
        print(base.nlargest(5, "share of daytime, %").round(), end="\n\n")

        print(f"3. Where does one more kWh cost most just now, and why? ({currency}/kWh)")
        prices = twin.prices().set_index("node")
        print(prices.nlargest(5, "total")[["total", "energy", "loss", "congestion", "voltage"]].round(4))


if __name__ == "__main__":
    main(sys.argv[1], os.environ["GRIDTWIN_TOKEN"])
