"""Parquet files, as a grid whose columns keep their types."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from ....schemas.errors import InputError
from .. import limits
from ..containers import Document
from ..notes import NoTableError, tidy
from ..table.grid import CHUNK_CELLS, Chunk, Row, as_text, cell_text, compute


class ParquetGrid:
    """The rows of a Parquet file, counted from 1, below a row 0 of column names."""

    def __init__(self, document: Document) -> None:
        self.separator: str | None = None
        try:
            schema = pyarrow.parquet.ParquetFile(document.stream).schema_arrow
            texts = [field.name for field in schema if field.type in (pa.string(), pa.large_string())]
            # As dictionaries, long texts that repeat can be measured before they are spelled out.
            self._file = pyarrow.parquet.ParquetFile(document.stream, read_dictionary=texts)
            metadata = self._file.metadata
            size = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
        except (pa.ArrowException, OSError, ValueError, KeyError) as error:
            raise _damaged(error) from None
        limits.check(len(schema), limits.COLUMNS, "columns")
        limits.check(metadata.num_rows * max(len(schema) - 1, 1), limits.VALUES, "values")
        limits.check(size, limits.FILE_BYTES, "bytes once unpacked")
        self._names = [field.name for field in schema if _is_plain(field.type)]
        if len(self._names) < 2 or len(set(schema.names)) < len(schema):
            raise NoTableError(
                "it needs a column of times and a column of numbers, each with a name of its own."
            )

    def _batches(self, size: int) -> Iterator[list[pa.Array]]:
        try:
            for batch in self._file.iter_batches(size, columns=self._names, use_threads=False):
                batch.validate(full=True)
                yield [_decoded(column) for column in batch.columns]
        except (pa.ArrowException, OSError, ValueError) as error:
            raise _damaged(error) from None

    def head(self, count: int) -> list[Row]:
        columns = next(self._batches(count), [])
        try:
            cells = [_texts(column) for column in columns]
        except pa.ArrowException as error:
            raise _damaged(error) from None
        names = ["" if name.startswith("__index_level_") else name for name in self._names]
        return [
            Row(0, names),
            *(Row(number, list(row)) for number, row in enumerate(zip(*cells, strict=True), 1)),
        ]

    def chunks(self, first_line: int, width: int) -> Iterator[Chunk]:
        line = 1
        for columns in self._batches(CHUNK_CELLS // width + 1):
            skip, count = max(0, first_line - line), len(columns[0])
            if skip < count:
                yield Chunk(
                    np.arange(line + skip, line + count, dtype=np.int32), [c.slice(skip) for c in columns]
                )
            line += count


def _is_plain(kind: pa.DataType) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    tests = (
        "integer",
        "floating",
        "decimal",
        "boolean",
        "timestamp",
        "date",
        "time",
        "string",
        "large_string",
    )
    return any(getattr(pa.types, f"is_{test}")(kind) for test in tests)


def _decoded(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        if pa.types.is_string(column.type.value_type) or pa.types.is_large_string(column.type.value_type):
            short = compute.utf8_slice_codeunits(compute.cast(column.dictionary, pa.string()), 0, 300)
            return as_text(short.take(column.indices))
        return column.dictionary_decode()
    return as_text(column) if pa.types.is_time(column.type) else column


def _texts(column: pa.Array) -> list[str]:
    if pa.types.is_floating(column.type):
        return [cell_text(value) for value in column.to_pylist()]
    return as_text(column).to_pylist()


def _damaged(error: Exception) -> InputError:
    return InputError(
        f"the Parquet file is damaged or cut short ({tidy(str(error))[:100]}). Download it again."
    )
