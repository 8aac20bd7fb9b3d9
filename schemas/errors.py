"""The errors that gridtwin raises on purpose, and the wording that they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class GridtwinError(Exception):
    """The root of every error that gridtwin raises on purpose."""


class InputError(GridtwinError):
    """The input is wrong and nothing was changed: exit status 2, HTTP 422."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = list(problems)

    def __str__(self) -> str:
        return "\n".join(self.problems)


class NotFoundError(InputError):
    """The input names something that does not exist: exit status 2, HTTP 404."""


class ConflictError(InputError):
    """The change would overwrite another one: exit status 2, HTTP 409."""


class AccessError(InputError):
    """The user may not do this: HTTP 403."""


class JobError(GridtwinError):
    """The input was valid but the job failed: exit status 1, HTTP 503."""


class StoreUnavailableError(JobError):
    """The database cannot be reached, or cannot take writes."""


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence that suggests the nearest known name, with a leading space; or nothing."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = get_close_matches(name.casefold(), by_folded, n=1)
    return f' Did you mean "{by_folded[nearest[0]]}"?' if nearest else ""
