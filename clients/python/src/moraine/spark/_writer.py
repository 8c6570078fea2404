"""Writing: a cell for each record."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from pyspark import TaskContext
from pyspark.sql.datasource import DataSourceArrowWriter, WriterCommitMessage
from pyspark.sql.types import BinaryType, BooleanType, IntegerType, LongType, NullType, StringType, StructType

from moraine._client import Client
from moraine._data import Mutation
from moraine._proxy import Proxy
from moraine._writer import Writer
from moraine.errors import MoraineError

_BYTES = (StringType, BinaryType)
_TYPES = {
    "target": (StringType,),
    # As read. It is ignored, so that a copy never lands in the table that it came from.
    "table": (StringType,),
    "row": _BYTES,
    "family": _BYTES,
    "qualifier": _BYTES,
    "visibility": _BYTES,
    "timestamp": (LongType, IntegerType),
    "value": _BYTES,
    "deleted": (BooleanType,),
}


@dataclass(frozen=True)
class WriteOptions:
    table: str | None
    create_tables: bool
    on_retry: str
    batch_bytes: int

    def check(self, schema: StructType) -> None:
        """An unknown column is refused: a misspelt `visibility` would otherwise leave cells without labels."""
        if self.on_retry not in ("rewrite", "fail"):
            raise ValueError(f'on_retry must be "rewrite" or "fail", not {self.on_retry!r}')
        names = schema.fieldNames()
        for field in schema:
            if field.name not in _TYPES:
                raise ValueError(f"Cannot write the column {field.name!r}; the columns are {', '.join(_TYPES)}")
            if names.count(field.name) > 1:
                raise ValueError(f"There are two columns named {field.name}")
            if not isinstance(field.dataType, (*_TYPES[field.name], NullType)):
                allowed = " or ".join(kind.typeName() for kind in _TYPES[field.name])
                raise TypeError(f"The column {field.name} must be {allowed}, not {field.dataType.simpleString()}")
        if "row" not in names:
            raise ValueError("The DataFrame needs a column named row")
        if self.table is None and "target" not in names:
            raise ValueError("Name a table, or give the DataFrame a column named target")


class RecordWriter(DataSourceArrowWriter):
    """Adjacent records of one table and row make one mutation. A task ends only once its mutations are durable."""

    def __init__(self, proxy: Proxy, options: WriteOptions) -> None:
        self._proxy = proxy
        self._options = options

    def write(self, iterator: Iterator[Any]) -> WriterCommitMessage:
        task = TaskContext.get()
        if self._options.on_retry == "fail" and task is not None and task.attemptNumber() > 0:
            raise MoraineError(
                f"Partition {task.partitionId()} is not written again, since its first attempt may have written part "
                "of it. The log of that attempt has the cause."
            )
        records = (record for batch in iterator for record in batch.to_pylist())
        writers: dict[str, Writer] = {}
        with Client(self._proxy) as client:
            for (table, row), group in groupby(records, self._destination):
                if table not in writers:
                    if self._options.create_tables and table not in client.tables:
                        client.tables.create(table, exist_ok=True)
                    writers[table] = client.writer(table, batch_bytes=self._options.batch_bytes)
                for mutation in _mutations(row, group, self._options.batch_bytes):
                    writers[table].add(mutation)
                    # One bound for all the tables.
                    if sum(writer.pending_bytes for writer in writers.values()) > self._options.batch_bytes:
                        max(writers.values(), key=lambda writer: writer.pending_bytes).flush()
            for writer in writers.values():
                writer.close()
        return WriterCommitMessage()

    def _destination(self, record: dict[str, Any]) -> tuple[str, str | bytes]:
        table = self._options.table if record.get("target") is None else record["target"]
        if table is None:
            raise ValueError("A record's target is null, and there is no default table")
        if record["row"] is None:
            raise ValueError("A record's row is null")
        return table, record["row"]


def _mutations(row: str | bytes, records: Iterator[dict[str, Any]], limit_bytes: int) -> Iterator[Mutation]:
    """One, unless the row outgrows a batch."""
    mutation = Mutation(row)
    for record in records:
        if mutation.updates and mutation.size_bytes >= limit_bytes:
            yield mutation
            mutation = Mutation(row)
        family, qualifier, value = (record.get(name) or b"" for name in ("family", "qualifier", "value"))
        visibility, timestamp = record.get("visibility", b""), record.get("timestamp")
        if visibility is None:
            raise ValueError("A record's visibility is null. For a cell that everyone may read, make it empty.")
        if record.get("deleted"):
            mutation.delete(family, qualifier, visibility=visibility, timestamp=timestamp)
        else:
            mutation.put(family, qualifier, value, visibility=visibility, timestamp=timestamp)
    yield mutation
