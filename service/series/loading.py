"""Loading history from the command line: the site's own files, or others that fit one of its sources."""

from collections.abc import Sequence
from fnmatch import fnmatch
from pathlib import Path

from ...ingest.files import FileContents, source_files, stream_source
from ...schemas.errors import InputError, NotFoundError, did_you_mean
from ...schemas.files import FilePoint, FileSource
from ..readings import clean_pending
from ..twin import Twin
from .declared import declared, register, source_lines
from .files import Imported, Progress, file_sources, ingest_sources, store_pieces
from .uploads import read_upload, suggested_points

_MOST_SUGGESTED = 200


def load_history(
    twin: Twin,
    files: Sequence[Path] = (),
    *,
    source: str | None = None,
    again: bool = False,
    progress: Progress | None = None,
) -> list[Imported]:
    """Store `files`, or else every new and changed file of the site's sources. On an error nothing is stored."""
    if source is not None and not files:
        raise InputError("--source says which source the given files belong to, so give at least one FILE.")
    register(twin)
    with twin.db.transaction():
        if files:
            done = []
            for path in files:
                done.append(_load(twin, path, source))
                if progress:
                    progress(len(done) / len(files))
        else:
            done, errors = ingest_sources(twin, again=again, progress=progress)
            if errors:
                raise InputError(*(problem for error in errors.values() for problem in error.problems))
    clean_pending(twin)
    return done


def _load(twin: Twin, path: Path, source_name: str | None) -> Imported:
    if not path.is_file():
        raise NotFoundError(f"{path}: there is no such file.")
    result = Imported("", str(path))
    if source_name is None:
        sources = _named_for(twin, path) or [_fitting(twin, path, result.warnings)]
    else:
        sources = [_source_called(twin, source_name)]
    for source in sources:
        store_pieces(twin, result, stream_source(source, twin.data_dir, twin.site.timezone, files=[path]))
    result.source = ", ".join(source.name for source in sources)
    return result


def _source_called(twin: Twin, name: str) -> FileSource:
    sources = {source.name: source for source in file_sources(twin.site)}
    if name not in sources:
        raise NotFoundError(f'The site has no file source "{name}".{did_you_mean(name, sources)}')
    return sources[name]


def _named_for(twin: Twin, path: Path) -> list[FileSource]:
    """The sources whose `path` takes in this file; else those that would, were it in their folder."""
    sources, folder = file_sources(twin.site), twin.data_dir.resolve()
    if path.resolve().is_relative_to(folder):
        inside = path.resolve().relative_to(folder).as_posix()
        if exact := [source for source in sources if source.path == inside or fnmatch(inside, source.path)]:
            return exact
    alike = [source for source in sources if fnmatch(path.name, Path(source.path).name)]
    specific = [source for source in alike if Path(source.path).stem != "*"]
    return specific if len({source.path for source in specific}) == 1 else []


def _fitting(twin: Twin, path: Path, warnings: list[str]) -> FileSource:
    """The one source whose columns the file has, or a stand-in for columns that are named as series."""
    current = declared(twin)
    contents = read_upload(current.site, path, path.name, None)
    held = {series.name.casefold() for series in contents.series}
    if all(series.name in current.specs for series in contents.series):
        fields = {"element", "quantity", "phase", "name", "counter"}
        points = [
            FilePoint(column=series.name, **current.specs[series.name].point.model_dump(include=fields))
            for series in contents.series
        ]
        return FileSource(kind="file", name="by column name", path=path.name, points=points)
    fitting = [source for source in file_sources(current.site) if _columns_of(twin, source) <= held]
    if len(fitting) == 1:
        warnings.append(
            f'{path.name}: read as source "{fitting[0].name}", the only one with the same columns.'
        )
        return fitting[0]
    if fitting:
        names = ", ".join(f'"{source.name}"' for source in fitting[:20])
        raise InputError(f"{path.name} has the columns of several sources: {names}. Name one with --source.")
    raise _undeclared(twin, path, contents)


def _columns_of(twin: Twin, source: FileSource) -> set[str]:
    """The columns that a source takes. Where its points name none, those of its own newest file."""
    if all(point.column for point in source.points):
        return {(point.column or "").casefold() for point in source.points} or {""}
    try:
        own = source_files(source, twin.data_dir)[-1]
        return {series.name.casefold() for series in read_upload(twin.site, own, own.name, source).series}
    except InputError:
        return {""}


def _undeclared(twin: Twin, path: Path, contents: FileContents) -> InputError:
    specs, folder = declared(twin).specs, twin.data_dir.resolve()
    inside = path.resolve().is_relative_to(folder)
    points: list[dict[str, object]] = []
    for series, (point, guess) in list(zip(contents.series, suggested_points(twin, contents), strict=True))[
        :_MOST_SUGGESTED
    ]:
        fields: dict[str, object] = (
            point.model_dump(exclude_none=True, exclude_unset=True) if point else {"quantity": guess.quantity}
        )
        if point is None or point.series in specs:
            fields["name"] = f"{path.stem} {series.name}"[:200]
        points.append({"column": series.name} | fields)
    where = path.resolve().relative_to(folder).as_posix() if inside else path.name
    return InputError(
        f"{path.name}: no source of the site declares its series, so nothing was stored. If it continues a "
        "source, name that with --source.",
        f"Otherwise {'' if inside else 'copy it into the data folder, '}check each point, and add this to the "
        'site\'s "sources":',
        source_lines({"kind": "file", "name": path.stem, "path": where}, points),
    )
