"""The twin, its cycle and jobs, studies, the HTTP API and its client."""

from typing import TYPE_CHECKING

from ..schemas.lazy import lazy_exports

if TYPE_CHECKING:
    from .client import Client

__all__ = ["Client"]
__getattr__ = lazy_exports(__name__, {"Client": ".client"})
