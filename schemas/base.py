"""What every document model shares: strictness, names, and references between elements."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

if TYPE_CHECKING:
    from .network import Network

Name = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]+$"),
]
Text = Annotated[str, StringConstraints(max_length=4000, pattern=r"^[^\x00]*$")]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]


@dataclass(frozen=True)
class Ref:
    """Marks a field as holding the name, or names, of something else in the document.

    `target` is a list of the document (`"buses"`), `"elements"` for any element, or `"series"`.
    Put it on the whole field: `Annotated[Name | None, Ref("buses")]`.
    """

    target: str


class Model(BaseModel):
    """An immutable part of a document. Unknown fields and non-finite numbers are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    def problems(self, document: "Network") -> Iterator[str]:
        """What is wrong with this part, given the rest of the document.

        The caller puts the part's kind and name in front of each message. References marked with
        `Ref` are checked elsewhere, so a dangling one is passed over here.
        """
        return iter(())


class Element(Model):
    """A named thing on the site. Names are unique across all elements but buses, and among buses."""

    name: Name
    note: Text | None = None
    """Free text for people."""
    assumed: bool = False
    """True where the parameters are typical values, not taken from the equipment's records."""
    group: Annotated[Name | None, Ref("groups")] = None
    """The building, panel, switchboard or substation that holds it."""
