"""Evaluates the small part of MATLAB that MATPOWER case files use, without running any code.

A case is tables of numbers followed by arithmetic on their columns. A statement outside this subset is
refused, because skipping one could leave ohms where per-unit values belong.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ...schemas.errors import InputError

Matrix = NDArray[Any]
Value = Matrix | str | list[Any]

_NUMBER = r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_TOKEN = re.compile(
    rf"(?P<skip>(?:[ \t]+|\.\.\.[^\n]*\n|[%#][^\n]*)+)|(?P<number>{_NUMBER})"
    r"|(?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)|(?P<symbol>\.[*/^]|[=~<>]=|&&|\|\||.|\n)"
)
_STRING = re.compile(r"'((?:[^'\n]|'')*)'|\"([^\"\n]*)\"")
_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$", re.MULTILINE | re.DOTALL)
_PLAIN_TABLE = re.compile(r"\[((?:[-+\d.eE;,\s]++|Inf|%[^\n]*+)*+)\]")
_MOST_ELEMENTS = 10_000_000

_FUNCTIONS: dict[str, Callable[[Matrix], Any]] = {
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "abs": np.abs,
    "isinf": np.isinf,
    "isnan": np.isnan,
    "find": lambda values: np.flatnonzero(values.ravel(order="F"))[:, None] + 1.0,
}
_LEVELS: list[dict[str, Callable[[Any, Any], Any]]] = [
    {"|": np.logical_or, "||": np.logical_or},
    {"&": np.logical_and, "&&": np.logical_and},
    {
        "==": np.equal,
        "~=": np.not_equal,
        "<": np.less,
        ">": np.greater,
        "<=": np.less_equal,
        ">=": np.greater_equal,
    },
    {":": lambda first, last: _range(first.item(), last.item())},
    {"+": np.add, "-": np.subtract},
    {"*": np.multiply, "/": np.divide, ".*": np.multiply, "./": np.divide},
]


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str
    line: int
    spaced: bool
    table: Matrix | None = None


def evaluate(text: str, origin: str, constants: dict[str, dict[str, int]]) -> dict[str, Value]:
    """The variables that a script leaves, with a struct's fields under dotted names.

    `constants` gives the functions that only return column numbers: name, then each output in order.
    """
    text = _BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), text.replace("\r\n", "\n"))
    script = _Script(_tokens(text.replace("\r", "\n") + "\n"), origin, constants)
    with np.errstate(all="ignore"):
        script.run()
    return script.variables


def _range(first: float, last: float) -> Matrix:
    if not last - first < _MOST_ELEMENTS:
        raise ValueError("the range is too long")
    return np.arange(first, last + 1, dtype=float)[None, :]


def _plain_table(body: str) -> Matrix | None:
    """A table of bare numbers, read at once: large cases have a million of them."""
    rows = re.split(r"[;\n]", re.sub(r"%[^\n]*", "", body).replace(",", " "))
    try:
        return np.array([row.split() for row in rows if row.strip()], dtype=float, ndmin=2)
    except ValueError:
        return None


def _tokens(text: str) -> list[_Token]:
    tokens: list[_Token] = []
    position, line, spaced = 0, 1, False
    while position < len(text):
        follows_value = bool(tokens) and not spaced and re.match(r"[\w)\]]", text[position - 1])
        if (found := _PLAIN_TABLE.match(text, position)) and (table := _plain_table(found[1])) is not None:
            tokens.append(_Token("table", "[...]", line, spaced, table))
        elif not follows_value and (found := _STRING.match(text, position)):
            tokens.append(_Token("string", (found[1] or found[2] or "").replace("''", "'"), line, spaced))
        else:
            found = _TOKEN.match(text, position)
            assert found is not None
            if found.lastgroup != "skip":
                tokens.append(_Token(str(found.lastgroup), found[0], line, spaced))
        spaced = found.lastgroup == "skip"
        position, line = found.end(), line + found[0].count("\n")
    return [*tokens, _Token("eof", "the end of the file", line - 1, False)]


class _Script:
    """A recursive-descent reader that evaluates as it goes."""

    def __init__(self, tokens: list[_Token], origin: str, constants: dict[str, dict[str, int]]) -> None:
        self.tokens, self.at, self.origin, self.constants = tokens, 0, origin, constants
        self.variables: dict[str, Value] = {}
        for name, value in {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan}.items():
            self.variables[name] = np.array([[value]])
        self.result = "mpc"

    @property
    def token(self) -> _Token:
        return self.tokens[self.at]

    def refuse(self, why: str) -> NoReturn:
        raise InputError(f"{self.origin}, line {self.token.line}: {why}")

    def unexpected(self) -> NoReturn:
        found = "the end of the line" if self.token.text == "\n" else self.token.text
        self.refuse(
            f"cannot read {found} here. Only tables and arithmetic on them are understood; "
            "run the case in MATPOWER and write it out with savecase."
        )

    def sees(self, *texts: str) -> bool:
        return self.token.kind in ("symbol", "name") and self.token.text in texts

    def take(self, *texts: str) -> bool:
        found = self.sees(*texts)
        self.at += found
        return found

    def expect(self, text: str) -> None:
        if not self.take(text):
            self.unexpected()

    def name(self) -> str:
        if self.token.kind != "name":
            self.unexpected()
        self.at += 1
        return self.tokens[self.at - 1].text

    def run(self) -> None:
        while self.token.kind != "eof" and not self.sees("return"):
            try:
                self.statement()
            except (ValueError, IndexError, TypeError, RecursionError) as error:
                self.refuse(f"this statement cannot be evaluated: {error}.")
        for name in [name for name in self.variables if name.startswith(f"{self.result}.")]:
            self.variables["mpc" + name.removeprefix(self.result)] = self.variables[name]

    def statement(self) -> None:
        if self.take(";", ",", "\n", "end"):
            return
        if self.take("function"):
            self.result = self.token.text
            while not self.take("\n"):
                self.at += 1
        elif self.take("define_constants"):
            for columns in self.constants.values():
                self.variables.update({name: np.array([[float(n)]]) for name, n in columns.items()})
        elif self.take("if"):
            if not np.all(self.number()):
                self.skip_block()
        elif self.take("else"):
            self.skip_block()
        elif self.take("["):
            self.column_names()
        else:
            self.assignment()

    def skip_block(self) -> None:
        """Passes over a branch that is not taken, up to its `else` or `end`."""
        depth = 0
        while depth or not self.take("else", "end"):
            if self.token.kind == "eof" or (not depth and self.sees("elseif")):
                self.unexpected()
            depth += self.sees("if", "for", "while", "(") - self.sees(")")
            if self.sees("end") and self.tokens[self.at - 1].text in ("\n", ";"):
                depth -= 1
            self.at += 1

    def column_names(self) -> None:
        names = []
        while not self.take("]"):
            names.append("~" if self.take("~") else self.name())
            self.take(",")
        self.expect("=")
        if self.token.text not in self.constants:
            self.unexpected()
        for name, number in zip(names, self.constants[self.name()].values(), strict=False):
            self.variables[name] = np.array([[float(number)]])

    def assignment(self) -> None:
        target = self.name()
        if self.sees("(") and isinstance(table := self.variables.get(target), np.ndarray):
            rows, columns = self.subscripts(table)
            self.expect("=")
            value, table = self.number(), table.copy()
            if value.size == 0 and len(columns) == table.shape[1]:
                table = np.delete(table, rows, axis=0)
            elif value.size == 1 or 1 not in value.shape:
                table[np.ix_(rows, columns)] = value
            else:
                table[np.ix_(rows, columns)] = value.reshape(len(rows), len(columns))
            self.variables[target] = table
        elif self.take("="):
            self.variables[target] = self.expression()
        else:
            self.at -= 1
            self.unexpected()
        if not self.sees(";", ",", "\n"):
            self.unexpected()

    def subscripts(self, table: Matrix) -> tuple[Matrix, Matrix]:
        picked = []
        for opening, size in zip("(,", table.shape, strict=True):
            self.expect(opening)
            self.variables["end"] = np.array([[float(size)]])
            index = _range(1, size) if self.take(":") else self.number()
            index = np.flatnonzero(index) if index.dtype == bool else index.ravel().astype(int) - 1
            if index.size and not 0 <= index.min() <= index.max() < size:
                self.refuse(
                    f"an index lies outside the table, which is {table.shape[0]} by {table.shape[1]}."
                )
            picked.append(index)
        self.expect(")")
        return picked[0], picked[1]

    def number(self) -> Matrix:
        return self.numeric(self.expression())

    def numeric(self, value: Value) -> Matrix:
        if not isinstance(value, np.ndarray):
            self.refuse("there is text where a number belongs.")
        return value

    def expression(self, level: int = 0, in_table: bool = False) -> Value:
        if level == len(_LEVELS):
            return self.signed()
        value = self.expression(level + 1, in_table)
        while self.sees(*_LEVELS[level]):
            symbol = self.token.text
            if in_table and symbol in "+-" and self.token.spaced and not self.tokens[self.at + 1].spaced:
                break  # [1 -2] is two entries, and [1 - 2] is one.
            self.at += 1
            left, right = self.numeric(value), self.numeric(self.expression(level + 1, in_table))
            if (symbol == "*" and min(left.size, right.size) > 1) or (symbol == "/" and right.size > 1):
                self.refuse("matrix products and quotients are not understood.")
            value = _LEVELS[level][symbol](left, right)
        return value

    def signed(self, exponent: bool = False) -> Value:
        if self.take("-"):
            return -self.numeric(self.signed(exponent))
        if self.take("+"):
            return self.signed(exponent)
        if self.take("~"):
            return np.logical_not(self.numeric(self.signed(exponent)))
        value = self.primary()
        while not exponent and self.take("^", ".^", "'"):
            transposed = self.tokens[self.at - 1].text == "'"
            base = self.numeric(value)
            value = base.T if transposed else base ** self.numeric(self.signed(exponent=True))
        return value

    def primary(self) -> Value:
        token = self.token
        if self.take("("):
            value = self.expression()
            self.expect(")")
            return value
        if self.take("{"):
            return [entry for row in self.rows("}") for entry in row]
        if self.take("["):
            rows = [np.hstack([self.numeric(entry) for entry in row]) for row in self.rows("]")]
            if len({row.shape[1] for row in rows}) > 1:
                odd = next(n for n, row in enumerate(rows, 1) if row.shape[1] != rows[0].shape[1])
                self.refuse(f"row {odd} of the table that ends here differs in length from row 1.")
            return np.vstack(rows) if rows else np.empty((0, 0))
        if token.kind == "name":
            return self.reference()
        if token.kind not in ("number", "string", "table"):
            self.unexpected()
        self.at += 1
        if token.table is not None:
            return token.table
        return token.text if token.kind == "string" else np.array([[float(token.text)]])

    def rows(self, closing: str) -> list[list[Value]]:
        rows: list[list[Value]] = [[]]
        while not self.take(closing):
            if self.take(";", "\n"):
                rows.append([])
            elif not self.take(","):
                rows[-1].append(self.expression(in_table=True))
        return [row for row in rows if row]

    def reference(self) -> Value:
        if self.token.text in self.variables:
            value = self.variables[self.name()]
            if self.sees("(") and not self.token.spaced:
                table = self.numeric(value)
                return table[np.ix_(*self.subscripts(table))]
            return value
        if self.token.text not in _FUNCTIONS:
            self.unexpected()
        function = _FUNCTIONS[self.name()]
        self.expect("(")
        argument = self.number()
        self.expect(")")
        return function(argument)
