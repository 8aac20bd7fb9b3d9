"""The network: diagram, map, editing and revisions."""

from ...kit import Page
from . import view

PAGE = Page("network", "Network", 20, view.layout)
