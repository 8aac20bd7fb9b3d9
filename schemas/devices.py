"""Live meters, devices and web services as sources of readings."""

from .sources import PushSource

LiveSource = PushSource
