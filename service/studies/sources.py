"""Where a case's references lead: to files beside it, or over HTTP to uploads and the twin."""

from dataclasses import dataclass
from pathlib import Path

from ...model.importers import import_network
from ...model.importers.result import describe_skipped
from ...schemas.errors import InputError, NotFoundError, did_you_mean
from ...schemas.network import Network
from ...schemas.validation import parse_site
from ...store import studies
from ..twin import Twin


@dataclass(frozen=True)
class CaseSources:
    """With no `folder`, no path of this machine is ever opened."""

    folder: Path | None = None
    twin: Twin | None = None

    def the_twin(self, purpose: str) -> Twin:
        """The twin, for a reference that needs one."""
        if self.twin is None:
            raise InputError(f"{purpose} needs a site. Name its file with --site.")
        return self.twin

    def file(self, name: str) -> Path | bytes:
        """A file beside the case, or an upload's content."""
        if self.folder is not None:
            return self.folder / name
        twin = self.the_twin("An upload")
        with twin.db.transaction() as connection:
            names = [upload.name for upload in studies.uploads(connection, twin.site_id)]
            if name not in names:
                hint = (
                    did_you_mean(name, names) or " Upload it first: a case cannot name a path on the server."
                )
                raise NotFoundError(f'No file "{name}" has been uploaded.{hint}')
            return studies.upload_content(connection, twin.site_id, name)

    def network(self, name: str) -> tuple[Network, list[str]]:
        """The network in a file, and what was left out. An upload must be a site file: other formats can run code."""
        file = self.file(name)
        if isinstance(file, bytes):
            return parse_site(file, name), []
        imported = import_network(file)
        return imported.network, [f"{name}: {line}" for line in describe_skipped(imported.skipped)]
