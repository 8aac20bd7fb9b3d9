"""What pages are built from."""

from .charts import Band, Trace, graph, time_chart
from .formats import ago, number, when
from .parts import (
    badge,
    card,
    columns,
    confirm_dialog,
    data_grid,
    drop_zone,
    empty,
    notice,
    stat,
    stats,
    table,
    toolbar,
    uploaded,
)
from .wiring import Page, Visit, callback, clicked, link, notify, refresher, remember

__all__ = [
    "Band",
    "Page",
    "Trace",
    "Visit",
    "ago",
    "badge",
    "callback",
    "card",
    "clicked",
    "columns",
    "confirm_dialog",
    "data_grid",
    "drop_zone",
    "empty",
    "graph",
    "link",
    "notice",
    "notify",
    "number",
    "refresher",
    "remember",
    "stat",
    "stats",
    "table",
    "time_chart",
    "toolbar",
    "uploaded",
    "when",
]
