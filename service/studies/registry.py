"""What a kind of study is, and how one is found."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Generic, TypeVar

from pydantic import BaseModel

from ...schemas.errors import InputError, did_you_mean
from ...schemas.reports import Report
from ...schemas.site import Site
from ..discovery import module_names
from . import kinds

Case = TypeVar("Case", bound=BaseModel)
Result = TypeVar("Result", bound=BaseModel)

Progress = Callable[[float], None]
"""Takes the fraction of the work that is done."""


@dataclass(frozen=True)
class Study(Generic[Case, Result]):
    """One kind of study. Its case holds only values by the time it runs, so it can run in any process."""

    title: str
    case: type[Case]
    result: type[Result]
    run: Callable[[Case, Progress], Result]
    report: Callable[[Case, Result], Report]
    example: dict[str, Any]
    """A small, quick, complete case with no files, which the dashboard's form starts from."""
    revise: Callable[[Case, Result, Site], Site] | None = None
    """For a study that recommends equipment: the site with that equipment built."""


def study_kinds() -> list[str]:
    """The name of every kind."""
    return [name.replace("_", "-") for name in module_names(kinds)]


def find_study(kind: object) -> Study[Any, Any]:
    """The study that a case's `kind` names."""
    known = study_kinds()
    if not isinstance(kind, str) or kind not in known:
        fault = "kind is missing." if kind is None else f'kind "{kind}" is not a kind of study.'
        hint = did_you_mean(str(kind), known) or f" Choose from {', '.join(known)}."
        raise InputError(fault + hint)
    return import_module(f".{kind.replace('-', '_')}", kinds.__name__).STUDY
