"""Makes a case self-contained: every reference to a file, a stored series or a site becomes its values."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from ...market.tariff.reading import load_tariff, parse_tariff
from ...schemas.consistency import find_problems
from ...schemas.errors import InputError
from ...schemas.network import Network
from ...schemas.references import SeriesReference
from ...schemas.site import Site
from ...schemas.time import MINUTE, iso
from ...schemas.validation import parse, to_document
from .registry import Study, find_study
from .sources import CaseSources
from .values import referenced_values

_DATA_FILES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".parquet", ".xml", ".json", ".gz", ".zip")
_TEXT_FIELDS = ("name", "note", "title", "parent", "owner")
_STEP_FIELDS = ("step_minutes", "period_minutes")
_MAX_DEPTH = 32


@dataclass(frozen=True)
class PreparedCase:
    """A case that is ready to run anywhere."""

    kind: str
    case: BaseModel
    warnings: list[str]
    revision: int | None = None
    """The site's revision that its network was taken from, if it was."""

    @property
    def study(self) -> Study[Any, Any]:
        """Its kind of study."""
        return find_study(self.kind)

    def to_document(self) -> dict[str, Any]:
        """As JSON data, to store or to send to another process."""
        return {
            "kind": self.kind,
            "case": to_document(self.case),
            "warnings": self.warnings,
            "revision": self.revision,
        }

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> "PreparedCase":
        """The reverse of `to_document`."""
        case = find_study(document["kind"]).case.model_validate(document["case"])
        return cls(document["kind"], case, document["warnings"], document["revision"])


def prepare_case(document: Any, origin: str, sources: CaseSources) -> PreparedCase:
    """Resolves and validates a decoded case. Nothing is run."""
    if not isinstance(document, dict):
        raise InputError(f"{origin}: must be a JSON object, in curly brackets.")
    try:
        model = find_study(document.get("kind")).case
        resolver = _Resolver(sources, _step(document, model))
        resolved = resolver.resolve(document, (), 0)
    except InputError as error:
        raise type(error)(*(f"{origin}: {problem}" for problem in error.problems)) from None
    if resolver.starts and "start" in model.model_fields:
        resolved.setdefault("start", iso(next(iter(resolver.starts.values()))))
    if len(set(resolver.starts.values())) > 1:
        starts = ", ".join(f"{name} at {iso(start)}" for name, start in list(resolver.starts.items())[:8])
        resolver.warnings.append(f"The series start at different times, and are laid side by side: {starts}.")
    case = parse(model, resolved, origin)
    networks = [value for _, value in case if isinstance(value, Network)]
    if problems := [
        f"{origin}: network: {problem}" for network in networks for problem in find_problems(network)
    ]:
        raise InputError(*problems)
    return PreparedCase(document["kind"], case, list(dict.fromkeys(resolver.warnings)), resolver.revision)


def _step(document: dict[str, Any], model: type[BaseModel]) -> timedelta | None:
    for name in _STEP_FIELDS:
        minutes = document.get(name, model.model_fields[name].default if name in model.model_fields else None)
        if isinstance(minutes, int | float) and 1 / 60 <= minutes <= 366 * 1440:
            return minutes * MINUTE
    return None


@dataclass
class _Resolver:
    sources: CaseSources
    step: timedelta | None
    warnings: list[str] = field(default_factory=list)
    starts: dict[str, datetime] = field(default_factory=dict)
    revision: int | None = None

    def resolve(self, value: Any, path: tuple[str, ...], depth: int) -> Any:
        if depth > _MAX_DEPTH:
            raise InputError(f"is nested more than {_MAX_DEPTH} levels deep.")
        key = path[-1] if path else ""
        try:
            if key in ("network", "site"):
                return self._network(value, whole_site=key == "site")
            if key == "tariff" and (
                isinstance(value, str) or (isinstance(value, dict) and "kind" not in value)
            ):
                return self._tariff(value)
            if isinstance(value, str) and value.lower().endswith(_DATA_FILES) and key not in _TEXT_FIELDS:
                return self._values({"file": value}, path)
            if (
                path
                and isinstance(value, dict)
                and any(isinstance(value.get(k), str) for k in ("file", "series"))
            ):
                return self._values(value, path)
        except InputError as error:
            raise type(error)(*(f"{': '.join(path)}: {problem}" for problem in error.problems)) from None
        if isinstance(value, dict):
            return {name: self.resolve(item, (*path, name), depth + 1) for name, item in value.items()}
        if isinstance(value, list):
            return [
                item if isinstance(item, int | float) else self.resolve(item, path, depth + 1)
                for item in value
            ]
        return value

    def _values(self, given: dict[str, Any], path: tuple[str, ...]) -> list[float]:
        reference = parse(SeriesReference, given, "reference")
        if self.step is None:
            raise InputError('a series needs the case\'s "step_minutes".')
        values, warnings = referenced_values(reference, path[-1], self.step, self.sources)
        self.warnings += warnings
        self.starts[f"{path[-1]} ({reference.file or reference.series})"] = values.index[0]
        return values.tolist()

    def _stored_site(self, value: Any) -> Site | None:
        """The site that `"site"` or `{"revision": N}` stands for."""
        is_revision = (
            isinstance(value, dict) and list(value) == ["revision"] and isinstance(value["revision"], int)
        )
        if value != "site" and not is_revision:
            return None
        twin = self.sources.the_twin("A stored revision")
        self.revision = value["revision"] if isinstance(value, dict) else twin.revision_at()
        return twin.site_revision(self.revision or 0)

    def _network(self, value: Any, *, whole_site: bool) -> Any:
        network = self._stored_site(value)
        if network is None and isinstance(value, str):
            network, warnings = self.sources.network(value)
            self.warnings += warnings
        document = value if network is None else to_document(network)
        if whole_site or not (isinstance(document, dict) and "format_version" in document):
            return document
        return {name: item for name, item in document.items() if name in Network.model_fields}

    def _tariff(self, value: Any) -> dict[str, Any]:
        if site := self._stored_site(value):
            return to_document(site.tariff)
        content = self.sources.file(value) if isinstance(value, str) else value
        read = load_tariff(content) if isinstance(content, Path) else parse_tariff(content)
        self.warnings += read.warnings
        return to_document(read.tariff)
