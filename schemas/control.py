"""How the site's equipment is planned and controlled."""

from typing import Annotated

from pydantic import Field

from .base import Model


class ControlSettings(Model):
    """Settings of the planner and of the writes to devices."""

    horizon_hours: Annotated[float, Field(gt=0, le=168)] = 24
