"""Readings: by period and resolution, for a chart, pushed, and from an uploaded file."""

from datetime import datetime
from typing import Annotated, Literal

from fastapi import APIRouter, File, Form, Query, Response, UploadFile
from fastapi.responses import JSONResponse, StreamingResponse
from pydantic import BaseModel

from ....schemas.base import Model
from ....schemas.files import FileFormat, FilePoint
from ....schemas.plain import plain
from ....schemas.time import UtcTime, parse_time
from ....schemas.validation import parse
from ...readings import Stored
from ...series import charts, export, pushes, uploads
from ...series.files import Imported
from ...twin import Twin
from ..access import Operator, TheTwin, Viewer

router = APIRouter(tags=["readings"])

SeriesNames = Annotated[
    list[str], Query(min_length=1, max_length=200, description="Repeat it for each series.")
]
Moment = Annotated[
    str | None,
    Query(max_length=50, description="An ISO 8601 date or time. Without an offset, in the site's zone."),
]

_FILES = {
    "csv": ("text/csv", export.as_csv),
    "parquet": ("application/vnd.apache.parquet", export.as_parquet),
}


def moment(twin: Twin, text: str | None) -> datetime | None:
    """The time that a query gives."""
    return None if text is None else parse_time(text, twin.site.timezone)


class Reading(BaseModel):
    """One interval of one series."""

    time: UtcTime
    series: str
    value: float | None
    """After cleaning."""
    unit: str
    quality: str
    """`good`; or `unusual`, `filled` or `missing`, with the reason after a colon. With `every` there is no
    reason, and `partial` marks an interval that readings do not cover whole."""
    raw: float | None
    """As received; for a counter, its total. Not given with `every`."""
    min: float | None
    max: float | None


class ReadingsPage(BaseModel):
    """Readings by time, and then in the order of the series asked for."""

    readings: list[Reading]
    next: UtcTime | None
    """Ask again with this as `start` for the next page. Null on the last."""


@router.get(
    "/readings",
    response_model=ReadingsPage,
    responses={
        200: {
            "content": {
                media: {"schema": {"type": "string", "format": "binary"}} for media, _ in _FILES.values()
            }
        }
    },
)
def readings(
    twin: TheTwin,
    _: Viewer,
    series: SeriesNames,
    start: Moment = None,
    end: Moment = None,
    every: Annotated[
        str | None, Query(max_length=20, description="Such as 15min, 1h, 1d, 1w or 1mo.")
    ] = None,
    known_at: Moment = None,
    format: Literal["json", "csv", "parquet"] = "json",
    limit: Annotated[
        int, Query(ge=1, le=export.PAGE_ROWS, description="About how many rows a JSON page has.")
    ] = 10_000,
) -> Response:
    """Cleaned readings from `start` to before `end`, by default all. JSON is paged; files are streamed whole.

    With `every`, values are means that conserve energy, beside each interval's `min` and `max`.
    With `known_at`, they are exactly what was known then.
    """
    selection = export.Selection(
        twin,
        series,
        moment(twin, start),
        moment(twin, end),
        every=None if every is None else export.Every.parse(every),
        known_at=moment(twin, known_at),
    )
    if format in _FILES:
        media, write = _FILES[format]
        headers = {"Content-Disposition": f'attachment; filename="readings.{format}"'}
        return StreamingResponse(write(selection.pages()), media_type=media, headers=headers)
    table, following = selection.page(limit)
    table = table.assign(time=export.iso_times(table["time"]))
    return JSONResponse(
        {"readings": table.replace({float("nan"): None}).to_dict("records"), "next": plain(following)}
    )


class Chart(BaseModel):
    """A series in buckets of time. Null values mark a gap."""

    unit: str
    time: list[UtcTime]
    mean: list[float | None]
    min: list[float | None]
    max: list[float | None]
    flagged: list[UtcTime]
    """The buckets that hold a flagged reading."""


@router.get("/readings/chart")
def chart(
    twin: TheTwin,
    _: Viewer,
    series: Annotated[str, Query(max_length=500)],
    start: Moment = None,
    end: Moment = None,
    points: Annotated[int, Query(ge=1, le=10_000)] = charts.POINTS,
) -> Chart:
    """One series in at most `points` buckets, whose `min` and `max` keep every peak."""
    period = export.Selection(twin, [series], moment(twin, start), moment(twin, end))
    found = charts.outline(twin, series, period.start, period.end, points)
    columns = {name: plain(found.line[name]) for name in ("mean", "min", "max")}
    return Chart(unit=found.unit, time=list(found.line.index), flagged=list(found.flagged.index), **columns)


@router.post("/readings")
def push(twin: TheTwin, user: Operator, sent: pushes.Push) -> Stored:
    """Store readings of declared series. An undeclared one is refused, with the lines that declare it."""
    return pushes.push(twin, sent, user.name)


class Mapping(Model):
    """Which series the columns of a file go to."""

    points: list[FilePoint]
    declare: bool = False
    """True to add the series that the site lacks, in a new revision."""


Upload = Annotated[UploadFile, File()]
Settings = Annotated[
    str, Form(description="As JSON: the settings of a file source, such as `timezone` or `stamps`.")
]


@router.post("/uploads/preview")
def preview(twin: TheTwin, _: Operator, file: Upload, settings: Settings = "{}") -> uploads.Preview:
    """How a file is read, with a suggested `point` for each column. Nothing is stored."""
    return uploads.preview(twin, file.file.read(), _name(file), parse(FileFormat, settings, "settings"))


@router.post("/uploads/import")
def import_file(
    twin: TheTwin,
    user: Operator,
    file: Upload,
    mapping: Annotated[str, Form(description='As JSON: `{"points": [...], "declare": false}`.')],
    settings: Settings = "{}",
) -> Imported:
    """Store the columns that `points` map, all or nothing. The preview suggests the points."""
    mapped = parse(Mapping, mapping, "mapping")
    pins = parse(FileFormat, settings, "settings")
    return uploads.import_upload(
        twin, file.file.read(), _name(file), mapped.points, pins, actor=user.name, declare=mapped.declare
    )


def _name(file: UploadFile) -> str:
    return uploads.plain_name(file.filename)
