"""The documents that gridtwin reads, and its errors."""

from typing import TYPE_CHECKING

from .lazy import lazy_exports

if TYPE_CHECKING:
    from .errors import GridtwinError, InputError, JobError
    from .network import Network
    from .site import Site
    from .tariff import Tariff
    from .validation import load_site, parse_site

__all__ = ["GridtwinError", "InputError", "JobError", "Network", "Site", "Tariff", "load_site", "parse_site"]
__getattr__ = lazy_exports(
    __name__,
    {
        "GridtwinError": ".errors",
        "InputError": ".errors",
        "JobError": ".errors",
        "Network": ".network",
        "Site": ".site",
        "Tariff": ".tariff",
        "load_site": ".validation",
        "parse_site": ".validation",
    },
)
