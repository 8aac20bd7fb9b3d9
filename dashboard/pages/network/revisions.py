"""The model's history, and what awaits a decision: the estimator's proposals, and drafts."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import dash_mantine_components as dmc
from dash import ALL, Input, Output, State, dcc, html

from ....schemas.changes import Change
from ....schemas.time import EPOCH
from ....schemas.users import Access
from ....service import sites
from ....service.network import proposals
from ...kit import (
    Visit,
    callback,
    card,
    clicked,
    columns,
    empty,
    link,
    notify,
    remember,
    table,
    toolbar,
    when,
)

_MOST_CHANGES = 200
_MOST_REVISIONS = 50


def waiting_count(visit: Visit) -> int:
    """How many proposals and drafts await a decision."""
    return len(proposals.list_proposals(visit.twin)) + len(sites.drafts(visit.twin))


def revisions_layout(visit: Visit, query: Mapping[str, str]) -> list[Any]:
    """The page's other view."""
    return [
        dcc.Link("← Back to the diagram", link("network")),
        dcc.Store(id="network-decided"),
        dcc.Store(id="network-compared", data=[query.get("from"), query.get("to")]),
        html.Div(id="network-revisions", className="stack"),
    ]


def _button(visit: Visit, text: str, action: str) -> Any:
    if visit.user.may(Access.OPERATE):
        return dmc.Button(text, id={"network-decide": action}, size="compact-sm", variant="light")
    return None


def _change_table(changes: Sequence[Change]) -> Any:
    def shown(value: Any) -> str:
        return "" if value is None else json.dumps(value, ensure_ascii=False)[:160]

    rows = [
        [
            change.place,
            *((shown(change.before), shown(change.after)) if change.kind == "changed" else ("", change.kind)),
        ]
        for change in changes[:_MOST_CHANGES]
    ]
    if len(changes) > _MOST_CHANGES:
        rows.append([f"And {len(changes) - _MOST_CHANGES:,} more", "", ""])
    return table(["What", "Before", "After"], rows) if rows else empty("There is no difference.")


def _waiting(visit: Visit) -> list[Any]:
    twin, site = visit.twin, visit.site
    panels = [
        card(
            "The estimator proposes",
            html.P(proposal.summary),
            toolbar(
                _button(visit, "Accept", f"accept-proposal {proposal.id}"),
                _button(visit, "Reject", f"reject-proposal {proposal.id}"),
            ),
            aside=when(proposal.found_at, site),
        )
        for proposal in proposals.list_proposals(twin, limit=_MOST_REVISIONS)
    ]
    panels += [
        card(
            f"Draft {draft.id}: {draft.note}",
            _change_table(sites.draft_changes(twin, draft.id)),
            toolbar(
                _button(visit, "Accept", f"accept-draft {draft.id}"),
                _button(visit, "Discard", f"discard-draft {draft.id}"),
            ),
            aside=f"{draft.author}, {when(draft.created_at, site)}",
        )
        for draft in sites.drafts(twin)[-_MOST_REVISIONS:]
    ]
    advice = "The estimator's corrections, and drafts from studies or the API, appear here."
    return panels or [card(None, empty("Nothing awaits a decision.", advice))]


@callback(
    Access.VIEW,
    Output("network-revisions", "children"),
    Input("network-decided", "data"),
    State("network-compared", "data"),
)
def show(visit: Visit, decided: Any, compared: list[str | None]) -> list[Any]:
    history, site = sites.revisions(visit.twin), visit.site
    newest = history[-1].number
    rows = [
        [
            str(revision.number),
            revision.author,
            revision.note,
            when(revision.created_at, site),
            "Always"
            if revision.number == 1 or revision.valid_from == EPOCH
            else when(revision.valid_from, site),
            _button(visit, "Restore", f"restore {revision.number} {newest}")
            if revision.number < newest
            else "Newest",
        ]
        for revision in history[::-1][:_MOST_REVISIONS]
    ]
    numbers = [str(revision.number) for revision in history[::-1]]
    defaults = (numbers[min(1, len(numbers) - 1)], numbers[0])
    pickers = [
        dmc.Select(
            id=f"network-{side}",
            label=side.title(),
            data=numbers,
            w=110,
            allowDeselect=False,
            value=given if given in numbers and not decided else default,
        )
        for side, given, default in zip(("from", "to"), compared, defaults, strict=True)
    ]
    listed = card("Revisions", table(["No.", "By", "Why", "Made", "Holds from", ""], rows))
    return [
        *_waiting(visit),
        columns(listed, card("Compare", toolbar(*pickers), html.Div(id="network-difference"))),
    ]


@callback(
    Access.VIEW,
    Output("network-difference", "children"),
    Input("network-from", "value"),
    Input("network-to", "value"),
)
def compare(visit: Visit, before: str, after: str) -> Any:
    remember(**{"from": before, "to": after})
    return _change_table(sites.compare(visit.twin, int(before), int(after)))


@callback(
    Access.OPERATE,
    Output("network-decided", "data"),
    Input({"network-decide": ALL}, "n_clicks"),
    prevent_initial_call=True,
)
def decide(visit: Visit, _: Any) -> str:
    choice = clicked("network-decide")
    action, *numbers = choice.split()
    twin, name = visit.twin, visit.user.name
    if action == "restore":
        sites.restore(twin, int(numbers[0]), base=int(numbers[1]), author=name)
    else:
        actions = {
            "accept-proposal": proposals.accept_proposal,
            "reject-proposal": proposals.reject_proposal,
            "accept-draft": sites.accept_draft,
            "discard-draft": sites.discard_draft,
        }
        actions[action](twin, int(numbers[0]), name)
    notify(f"Done. The site is at revision {twin.revision_at()}.")
    return choice
