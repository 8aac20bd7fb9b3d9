"""File readers, device protocols, cleaning and phasors."""

from typing import TYPE_CHECKING

from ..schemas.lazy import lazy_exports

if TYPE_CHECKING:
    from .files import read_file

__all__ = ["read_file"]
__getattr__ = lazy_exports(__name__, {"read_file": ".files"})
