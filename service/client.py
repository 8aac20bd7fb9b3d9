"""A client of the HTTP API for notebooks and scripts. Tables come back as pandas DataFrames, with UTC times."""

import io
import time
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, Self

import httpx
import pandas as pd

from ..schemas.errors import AccessError, ConflictError, InputError, JobError, NotFoundError
from ..schemas.plain import plain

Moment = str | date | None
"""A date or time. Without an offset it is on the site's clock."""

_ERRORS = {401: AccessError, 403: AccessError, 404: NotFoundError, 409: ConflictError}
_POLL_S = 0.5


class Client:
    """One site's service. A refusal raises InputError; a failed job or an unreachable service, JobError."""

    def __init__(self, url: str, token: str, *, timeout_s: float = 120) -> None:
        token = token.strip()  # one read from a file ends in a newline
        if not (token and token.isascii() and token.isprintable()):  # httpx's own error would repeat it
            raise InputError("That is not a token. `gridtwin user add` makes one.")
        self._http = httpx.Client(
            base_url=f"{url.rstrip('/')}/api/v1",
            headers={"Authorization": f"Bearer {token}"},
            timeout=timeout_s,
        )

    def series(self, search: str = "") -> pd.DataFrame:
        """The series whose name, element or source holds every word of `search`, by name."""
        found = self.request("GET", "/series", search=search, limit=100_000)
        return _table(found, "name", times=["first", "last"])

    def readings(
        self, series: str | Sequence[str], start: Moment = None, end: Moment = None, every: str | None = None
    ) -> pd.DataFrame:
        """A column of cleaned values for each series. `every` (`15min`, `1h`, `1d`) gives means that conserve energy.

        `attrs["units"]` has each column's unit.
        """
        names = [series] if isinstance(series, str) else list(series)
        rows = self.raw_readings(names, start, end, every)
        table = rows.pivot(index="time", columns="series", values="value").reindex(columns=names)
        table.attrs["units"] = dict(rows.groupby("series")["unit"].first())
        return table.rename_axis(columns=None)

    def raw_readings(
        self, series: str | Sequence[str], start: Moment = None, end: Moment = None, every: str | None = None
    ) -> pd.DataFrame:
        """A row for each reading, with its cleaned `value`, its `raw` value and its `quality`."""
        query = {"series": series, "start": start, "end": end, "every": every, "format": "parquet"}
        return pd.read_parquet(io.BytesIO(self._send("GET", "/readings", None, query).content))

    def push(self, readings: pd.DataFrame) -> dict[str, int]:
        """Stores a column for each declared series, indexed by aware interval starts. NaN is passed over."""
        if not isinstance(readings.index, pd.DatetimeIndex) or readings.index.tz is None:
            raise InputError("The readings need an index of times with a zone. Use tz_localize.")
        rows = [
            {"series": name, "time": stamp, "value": value}
            for name in readings
            for stamp, value in readings[name].dropna().items()
        ]
        return self.request("POST", "/readings", {"readings": rows})

    def site(self) -> dict[str, Any]:
        """The site document. Edit it, and give it to `revise`."""
        return self.request("GET", "/site")

    def revise(self, site: Mapping[str, Any], note: str = "") -> int:
        """Stores an edited site document as the next revision, unless somebody else has revised it meanwhile."""
        return self.request("PUT", "/site", site, note=note)["revision"]

    def voltages(self, at: Moment = None) -> pd.DataFrame:
        """Each node's voltage in the last solved interval."""
        return pd.DataFrame.from_dict(
            self.request("GET", "/network/state", at=at)["voltages"], orient="index"
        )

    def states(self, start: Moment = None, end: Moment = None) -> pd.DataFrame:
        """The site's load, import, losses and extreme voltages in each solved interval."""
        return _table(
            self.request("GET", "/network/states", start=start, end=end), "start", times=["start", "end"]
        )

    def forecast(self, series: str, at: Moment = None) -> pd.DataFrame:
        """The quantiles of the newest forecast, or of the one that was newest at a time."""
        issued = self.request("GET", "/forecasts/issued", series=series, at=at)
        table = _table({"time": issued["time"], **issued["quantiles"]}, "time")
        table.attrs |= {key: issued[key] for key in ("model", "notes")}
        return table

    def prices(self, start: Moment = None, end: Moment = None) -> pd.DataFrame:
        """Each node's price per kWh with its parts; by default in the latest interval."""
        return _table(self.request("GET", "/prices", start=start, end=end), "time")

    def plan(self, at: Moment = None) -> pd.DataFrame:
        """The price, the import with and without control, and each device's kW. `attrs["reason"]` says why."""
        plan = self.request("GET", "/plan", at=at)
        columns = {key: plan[key] for key in ("price_per_kwh", "grid_kw", "idle_grid_kw")}
        columns |= {f"{name}.power_kw": values for name, values in plan["power_kw"].items()}
        step = pd.Timedelta(minutes=plan["step_minutes"])
        table = pd.DataFrame(
            columns, pd.date_range(plan["start"], periods=len(plan["grid_kw"]), freq=step, name="time")
        )
        table.attrs |= {key: plan[key] for key in ("reason", "status", "cost", "idle_cost")}
        return table

    def ledger(self, start: Moment = None, end: Moment = None, account: str | None = None) -> pd.DataFrame:
        """The ledger's lines. A positive `amount` is paid by its account."""
        lines: list[dict[str, Any]] = []
        while page := self.request(
            "GET", "/ledger", start=start, end=end, account=account, offset=len(lines)
        ):
            lines += page
        table = _table(lines, "time", times=["time", "posted_at"])
        return table.astype({"amount": float}) if lines else table

    def alarms(self) -> pd.DataFrame:
        """The open alarms."""
        return _table(
            self.request("GET", "/alarms"), "id", times=["raised_at", "cleared_at", "acknowledged_at"]
        )

    def study(self, case: Mapping[str, Any]) -> dict[str, Any]:
        """Runs a study on the server and waits for its result. Interrupting the wait cancels it."""
        run = self.request("POST", "/studies", case)
        path = f"/studies/{run['id']}"
        try:
            while run["status"] in ("queued", "running"):
                time.sleep(_POLL_S)
                run = self.request("GET", path)
        except KeyboardInterrupt:
            self.request("POST", f"{path}/cancel")
            raise
        if run["status"] != "done":
            raise JobError(
                f"Study {run['id']} {'failed: ' + run['error'] if run['error'] else 'was cancelled.'}"
            )
        return self.request("GET", f"{path}/result")

    def request(self, method: str, path: str, body: Any = None, /, **query: Any) -> Any:
        """Calls any route under /api/v1, and gives its decoded JSON."""
        response = self._send(method, path, body, query)
        return response.json() if response.content else None

    def close(self) -> None:
        """Closes its connections."""
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _send(self, method: str, path: str, body: Any, query: Mapping[str, Any]) -> httpx.Response:
        given = {
            key: v.isoformat() if isinstance(v, date) else v for key, v in query.items() if v is not None
        }
        try:
            response = self._http.request(method, path, params=given, json=plain(body))
        except httpx.HTTPError as error:
            raise JobError(f"{self._http.base_url} cannot be reached: {error}") from None
        if response.is_success:
            return response
        try:
            problems = response.json()["problems"]
        except (ValueError, KeyError, TypeError):
            problems = [f"{response.url} answered with status {response.status_code}."]
        if response.is_client_error:
            raise _ERRORS.get(response.status_code, InputError)(*problems)
        raise JobError("\n".join(problems))


def _table(data: Any, index: str, times: Sequence[str] = ("time",)) -> pd.DataFrame:
    table = pd.DataFrame(data)
    if table.empty:
        return table
    converted = {name: pd.to_datetime(table[name], utc=True, format="ISO8601") for name in times}
    return table.assign(**converted).set_index(index)
