"""A Niagara history as oBIX XML, as a grid. Its CSV export is an ordinary table."""

from xml.etree.ElementTree import Element

from ..table.dialects import niagara_name
from ..table.grid import ListGrid, Row


def is_history(root: Element) -> bool:
    """Whether the document is an oBIX history."""
    return root.tag == "obj" and (
        "History" in root.get("is", "") or root.find("list[@name='data']") is not None
    )


def history(root: Element) -> ListGrid:
    """The history's records, counted from 1, below a row 0 of headings."""
    unit = next((unit for element in root.iter() if (unit := element.get("unit"))), "").rpartition("/")[2]
    name = niagara_name(root.get("href", "").partition("/histories/")[2].partition("/~")[0]) or "value"
    rows = [Row(0, ["timestamp", name, "unit", "quality"])]
    for number, record in enumerate(root.iterfind(".//list[@name='data']/obj"), 1):
        fields = {field.get("name"): field for field in record}
        time, value = (fields.get(field, Element("")) for field in ("timestamp", "value"))
        status = value.get("status") or fields.get("status", Element("")).get("val", "")
        text = "" if value.get("null") == "true" else value.get("val", "")
        rows.append(Row(number, [time.get("val", ""), text, unit, status]))
    return ListGrid(rows)
