"""Control: the plan with its reasons, each device's mode, overrides, and the stop of everything."""

from ...kit import Page
from . import view

PAGE = Page("control", "Control", 50, view.layout)
