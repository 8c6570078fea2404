"""Reading: a partition for each tablet."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from itertools import groupby
from typing import Any

import pyarrow
from pyspark.sql import datasource
from pyspark.sql.datasource import DataSourceReader, Filter, InputPartition
from pyspark.sql.types import BinaryType, DataType, LongType, StringType, StructType

from moraine._client import Client
from moraine._connection import Connection
from moraine._data import BytesLike, Cell, Range, intersect_ranges, merge_ranges, to_bytes
from moraine._proxy import Proxy
from moraine._scan import Selection, read_pages

SCHEMA = "table string, row binary, family binary, qualifier binary, visibility binary, timestamp long, value binary"

_TYPES: dict[str, list[DataType]] = {
    "table": [StringType()],
    **{name: [LongType()] if name == "timestamp" else [BinaryType(), StringType()] for name in Cell._fields},
}


def check_schema(schema: StructType) -> None:
    for field in schema:
        if field.name not in _TYPES:
            raise ValueError(f"There is no column {field.name!r}; the columns are {', '.join(_TYPES)}")
        if field.dataType not in _TYPES[field.name]:
            allowed = " or ".join(kind.simpleString() for kind in _TYPES[field.name])
            raise TypeError(f"The column {field.name} must be {allowed}, not {field.dataType.simpleString()}")


class Reader(DataSourceReader):
    """Partitions are ranges of rows, so they stay right however the table is reshaped later."""

    def __init__(self, proxy: Proxy, selections: list[Selection], schema: StructType) -> None:
        self._proxy = proxy
        self._selections = selections
        self._is_text = {field.name: field.dataType == StringType() for field in schema}

    def partitions(self) -> Sequence[InputPartition]:
        with Client(self._proxy) as client:
            shares = [
                share for each in self._selections for share in _by_tablet(each, client.tables.splits(each.table))
            ]
        # Spark wants at least one.
        return [InputPartition(share) for share in shares] or [InputPartition(Selection("", []))]

    def read(self, partition: InputPartition) -> Iterator[Any]:
        selection: Selection = partition.value
        connection = Connection(self._proxy)
        pages = read_pages(connection, selection, ordered=False)
        try:
            for page in filter(None, pages):
                yield self._to_arrow(selection.table, page)
        finally:
            pages.close()
            connection.close()

    def _to_arrow(self, table: str, page: list[Cell]) -> Any:
        columns = dict(zip(Cell._fields, zip(*page, strict=True), strict=True), table=(table.encode(),) * len(page))
        arrays = {}
        for name, is_text in self._is_text.items():
            array = pyarrow.array(columns[name], pyarrow.int64() if name == "timestamp" else pyarrow.binary())
            try:
                arrays[name] = array.cast(pyarrow.string()) if is_text else array
            except pyarrow.ArrowInvalid:
                raise ValueError(f"A {name} in {table} is not UTF-8. Read that column as binary.") from None
        return pyarrow.record_batch(arrays)


class FilteringReader(Reader):
    def pushFilters(self, filters: list[Filter]) -> Iterable[Filter]:
        for rows in map(_rows_that_pass, filters):
            if rows is not None:
                for selection in self._selections:
                    selection.ranges = intersect_ranges(selection.ranges, merge_ranges(rows))
        # Spark still checks each of them.
        return filters


def _rows_that_pass(condition: Filter) -> list[Range] | None:
    """Spark orders strings and binaries as tables order rows: by unsigned bytes."""
    match condition:
        case datasource.In(("row",), values) if all(isinstance(row, BytesLike) for row in values):
            return [Range.exact(row) for row in values]
        case _ if getattr(condition, "attribute", None) != ("row",):
            return None
    value = getattr(condition, "value", None)
    if not isinstance(value, BytesLike):
        return None
    row = to_bytes(value)
    match condition:
        case datasource.EqualTo() | datasource.EqualNullSafe():
            return [Range.exact(row)]
        case datasource.StringStartsWith():
            return [Range.prefix(row)]
        case datasource.GreaterThan():
            return [Range(row + b"\0")]
        case datasource.GreaterThanOrEqual():
            return [Range(row)]
        case datasource.LessThan():
            return [Range(stop=row)]
        case datasource.LessThanOrEqual():
            return [Range(stop=row + b"\0")]
    return None


def _by_tablet(selection: Selection, splits: list[bytes]) -> Iterator[Selection]:
    # A split is the last row of its tablet.
    bounds = [row + b"\0" for row in splits]
    tablets = [Range(start, stop) for start, stop in zip([b"", *bounds], [*bounds, None], strict=True)]
    pieces = intersect_ranges(selection.ranges, tablets)
    for _, ranges in groupby(pieces, lambda piece: bisect_right(bounds, piece.start)):
        share = copy(selection)
        share.ranges = list(ranges)
        yield share
