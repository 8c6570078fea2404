"""The data source, and the calls that spell its options."""

import json
from collections.abc import Mapping
from typing import Literal
from uuid import uuid4

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.datasource import DataSource, DataSourceReader, DataSourceWriter
from pyspark.sql.types import StructType

from moraine._connection import log_in
from moraine._data import Range
from moraine._proxy import Proxy
from moraine._scan import Selection
from moraine._writer import BATCH_BYTES
from moraine.iterators import IteratorSetting
from moraine.spark._reader import SCHEMA, FilteringReader, Reader, check_schema
from moraine.spark._writer import RecordWriter, WriteOptions


class Source:
    """One login at one proxy, for a Spark session.

    The credentials travel inside the pickled data source, and so are in no option, plan or event log.
    """

    def __init__(self, spark: SparkSession, proxy: Proxy) -> None:
        # Bad credentials should fail here, and not deep inside a job.
        proxy = log_in(proxy)
        self._spark = spark
        self._format = f"moraine_{uuid4().hex[:8]}"
        spark.dataSource.register(_data_source(self._format, proxy))

    def read(
        self, *tables: str | Selection, schema: StructType | str = SCHEMA, push_filters: bool = False
    ) -> DataFrame:
        """A record for each cell, and a partition for each tablet that is touched.

        `schema` picks among the columns, and may turn a binary one into a string.
        With `push_filters`, conditions on `row` narrow the ranges. Use such a DataFrame in one place of one query.
        """
        if not tables:
            raise ValueError("Name at least one table to read")
        selections = [Selection(table) if isinstance(table, str) else table for table in tables]
        options = {"selections": json.dumps([_to_json(each) for each in selections]), "push": json.dumps(push_filters)}
        frame = self._spark.read.format(self._format).schema(schema).options(**options).load()
        check_schema(frame.schema)
        return frame

    def write(
        self,
        frame: DataFrame,
        table: str | None = None,
        *,
        create_tables: bool = False,
        on_retry: Literal["rewrite", "fail"] = "rewrite",
        batch_bytes: int = BATCH_BYTES,
    ) -> None:
        """Writes a cell for each record, to the table in its `target` column or else to the default `table`.

        Nothing is rolled back. A retried task writes its records again, which a summed table counts twice, unless
        `on_retry` is "fail".
        """
        options = WriteOptions(table, create_tables, on_retry, batch_bytes)
        options.check(frame.schema)
        frame.write.format(self._format).mode("append").option("write", json.dumps(vars(options))).save()


def _data_source(format_name: str, proxy: Proxy) -> type[DataSource]:
    # Spark pickles a local class by value, with the proxy that it closes over.
    class MoraineDataSource(DataSource):
        @classmethod
        def name(cls) -> str:
            return format_name

        def reader(self, schema: StructType) -> DataSourceReader:
            return _reader(proxy, self.options, schema)

        def writer(self, schema: StructType, overwrite: bool) -> DataSourceWriter:
            return RecordWriter(proxy, WriteOptions(**json.loads(self.options["write"])))

    return MoraineDataSource


def _reader(proxy: Proxy, options: Mapping[str, str], schema: StructType) -> Reader:
    # Spark refuses a reader that can take filters unless the session allows that, hence two classes.
    kind = FilteringReader if json.loads(options["push"]) else Reader
    return kind(proxy, [_from_json(text) for text in json.loads(options["selections"])], schema)


def _to_json(selection: Selection) -> str:
    return json.dumps(selection, default=lambda part: part.hex() if isinstance(part, bytes) else vars(part))


def _from_json(text: str) -> Selection:
    fields = json.loads(text)
    unhex = bytes.fromhex
    return Selection(
        fields["table"],
        [Range(unhex(span["start"]), span["stop"] and unhex(span["stop"])) for span in fields["ranges"]],
        columns=[(unhex(parts[0]), unhex(parts[1])) if parts[1:] else unhex(parts[0]) for parts in fields["columns"]],
        authorizations=fields["authorizations"] and [unhex(name) for name in fields["authorizations"]],
        iterators=[IteratorSetting(**setting) for setting in fields["iterators"]],
    )
