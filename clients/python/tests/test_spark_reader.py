"""The reader alone, which needs no Spark session."""

import pytest
from pyspark.sql import datasource as filters
from pyspark.sql.types import StringType, StructType

from moraine import Mutation, Selection
from moraine._connection import log_in
from moraine.spark._reader import FilteringReader

ROW = ("row",)
ROWS = ["a", "b", "b\0", "ba", "c", "é"]


@pytest.fixture(scope="module")
def reader_of(proxy, client):
    client.tables.create("filtered", splits=["b", "b\0", "c"])
    client.write("filtered", [Mutation(row).put("f", "q", b"\xff") for row in ROWS])
    proxy = log_in(proxy)
    return lambda column: FilteringReader(proxy, [Selection("filtered")], StructType().add(column, StringType()))


def read(reader):
    return [item for part in reader.partitions() for batch in reader.read(part) for item in batch[0].to_pylist()]


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        (filters.EqualTo(ROW, "b"), ["b"]),
        (filters.EqualNullSafe(ROW, b"b\0"), ["b\0"]),
        (filters.In(ROW, ("é", "a", "a")), ["a", "é"]),
        (filters.StringStartsWith(ROW, "b"), ["b", "b\0", "ba"]),
        (filters.GreaterThan(ROW, "b"), ROWS[2:]),
        (filters.GreaterThanOrEqual(ROW, "b"), ROWS[1:]),
        (filters.LessThan(ROW, "b"), ["a"]),
        (filters.LessThanOrEqual(ROW, "b"), ["a", "b"]),
        (filters.LessThan(ROW, ""), []),
        (filters.In(ROW, ("a", None)), ROWS),
        (filters.Not(filters.EqualTo(ROW, "b")), ROWS),
        (filters.StringEndsWith(ROW, "a"), ROWS),
        (filters.EqualTo(("family",), "b"), ROWS),
    ],
)
def test_a_filter_narrows_the_scan_or_leaves_it_whole(reader_of, condition, expected):
    reader = reader_of("row")
    assert reader.pushFilters([condition]) == [condition]
    assert read(reader) == expected


def test_bytes_that_are_not_text_are_refused_as_a_string(reader_of):
    with pytest.raises(ValueError, match="A value in filtered is not UTF-8"):
        read(reader_of("value"))
