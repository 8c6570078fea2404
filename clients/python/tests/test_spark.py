import random
import sys
from collections import Counter

import pytest
from pyspark import TaskContext
from pyspark.sql import SparkSession, functions
from servers import PASSWORD
from test_docs import run_sample
from word_count import count_words

from moraine import Mutation, Range, Selection, iterators
from moraine.spark import Source

WORDS = [f"word{number}" for number in range(300)] + ["é", "日本"]


@pytest.fixture(scope="module")
def events(tmp_path_factory):
    return tmp_path_factory.mktemp("events")


@pytest.fixture(scope="module")
def spark(events, tmp_path_factory):
    settings = {
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.eventLog.enabled": "true",
        "spark.eventLog.compress": "false",
        "spark.eventLog.dir": events.as_uri(),
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.warehouse.dir": tmp_path_factory.mktemp("warehouse").as_uri(),
        "spark.sql.python.filterPushdown.enabled": "true",
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        # Two threads, and two attempts for each task.
        with SparkSession.builder.master("local[2,2]").config(map=settings).getOrCreate() as session:
            yield session


@pytest.fixture(scope="module")
def source(spark, proxy):
    return Source(spark, proxy)


@pytest.fixture(scope="module")
def documents(client):
    """Twelve tablets. Gives the text of each row."""
    rng = random.Random(1)
    texts = {f"{number:04}": " ".join(rng.choices(WORDS, k=20)) for number in range(3600)}
    client.tables.create("documents", splits=[f"{number:04}" for number in range(200, 2400, 200)])
    client.write("documents", (Mutation(row).put("text", "", text) for row, text in texts.items()))
    return texts


def values(client, table):
    return {cell.row.decode(): cell.value.decode() for cell in client.scan(table)}


def with_partitions(frame):
    return frame.select("*", functions.spark_partition_id())


def test_word_count_adds_exact_totals_to_a_summed_table(spark, proxy, client, documents):
    client.tables.create("totals", splits=["word2"], iterators=[iterators.summing(["count"])])
    client.write("totals", [Mutation("word7").put("count", "", "1000000")])
    count_words(spark, proxy, "documents", "totals")
    expected = Counter(" ".join(documents.values()).split()) + Counter(word7=1_000_000)
    assert values(client, "totals") == {word: str(count) for word, count in expected.items()}


def test_each_table_has_its_own_selection_and_each_tablet_a_partition(source, client, documents):
    client.tables.create("staff")
    people = [
        Mutation(b"\xff").put("name", "first", b"\x80", visibility="hr", timestamp=2**63 - 1),
        Mutation("other label").put("name", "first", "x", visibility="ops"),
        Mutation("other column").put("name", "last", "x"),
    ]
    client.write("staff", people)
    ranges = [Range("0198", "0204"), Range.exact("0300"), Range("3598")]
    frame = source.read(
        Selection("documents", ranges, iterators=[iterators.regex(row=".*[08]|0201")]),
        Selection("staff", columns=[("name", "first")], authorizations=["hr"]),
        Selection("staff", columns=["name"], authorizations=[]),
    )
    records = with_partitions(frame).collect()
    assert sorted((record[-1], record.table, record.row) for record in records) == [
        (0, "documents", b"0198"),
        (0, "documents", b"0200"),
        (1, "documents", b"0201"),
        (1, "documents", b"0300"),
        (2, "documents", b"3598"),
        (3, "staff", b"\xff"),
        (4, "staff", b"other column"),
    ]
    assert ("staff", b"\xff", b"name", b"first", b"hr", 2**63 - 1, b"\x80", 3) in records


def test_filters_on_the_row_leave_tablets_unread(source, documents):
    frame = source.read("documents", schema="row string", push_filters=True)
    found = with_partitions(frame.where("row > '0999' and row <= '1001'")).collect()
    assert found == [("1000", 0), ("1001", 1)]


def test_a_frame_can_be_filtered_in_two_ways(source, documents):
    # With pushed filters, Spark would give both uses the ranges of the last.
    frame = source.read(Selection("documents", Range(stop="0003")), schema="row string")
    assert frame.where("row = '0001'").union(frame.where("row = '0002'")).collect() == [("0001",), ("0002",)]


def test_records_go_to_their_target_or_to_the_default_table(spark, source, client):
    client.tables.create("fallback")
    client.write("fallback", [Mutation("old").put("f", "", "x", timestamp=1)])
    frame = spark.sql("""
        select 'source' as table, 'f' as family, * from values
            (null, 'old', '', 2, null, true), (null, 'new', 'hr', 3, X'ff', false), ('made', 'r', '', 4, X'00', null)
            as records(target, row, visibility, timestamp, value, deleted)""")
    source.write(frame, "fallback", create_tables=True)
    assert list(client.scan("fallback")) == [(b"new", b"f", b"", b"hr", 3, b"\xff")]
    assert list(client.scan("made")) == [(b"r", b"f", b"", b"", 4, b"\0")]
    assert "source" not in client.tables


def failing_once(spark, *tables):
    """One task, which writes the row 0 to each table, and in its first attempt then fails at the row 1."""
    label = functions.udf(lambda row: "" if row == "0" or TaskContext.get().attemptNumber() else None, useArrow=False)
    count = len(tables)
    return (
        spark.range(2 * count, numPartitions=1)
        .selectExpr(f"string(id div {count}) as row", f"array({str(list(tables))[1:-1]})[id % {count}] as target")
        .withColumns({"value": functions.lit("1"), "visibility": label("row")})
    )


def test_a_retried_task_writes_again_which_only_a_summed_table_shows(spark, source, client):
    client.tables.create("retried_plain")
    client.tables.create("retried_summed", iterators=[iterators.summing()])
    source.write(failing_once(spark, "retried_plain", "retried_summed"), batch_bytes=1)
    assert values(client, "retried_plain") == {"0": "1", "1": "1"}
    assert values(client, "retried_summed") == {"0": "2", "1": "1"}


def test_a_retry_can_fail_the_job_instead(spark, source, client):
    client.tables.create("not_retried", iterators=[iterators.summing()])
    with pytest.raises(Exception, match="Partition 0 is not written again") as failure:
        source.write(failing_once(spark, "not_retried"), on_retry="fail", batch_bytes=1)
    assert values(client, "not_retried") == {"0": "1"}
    assert PASSWORD not in str(failure.value)


def test_bad_schemas_are_refused_before_a_job_starts(spark, source):
    for columns, table, message in [
        ("'r' as row, 'hr' as visiblity", "t", "Cannot write the column 'visiblity'"),
        ("'r' as row, 1 as value", "t", "value must be string or binary, not int"),
        ("'v' as value", "t", "a column named row"),
        ("'r' as row", None, "Name a table"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            source.write(spark.sql(f"select {columns}"), table)
    with pytest.raises(TypeError, match="row must be binary or string"):
        source.read("t", schema="row string collate UTF8_LCASE")


def test_the_password_is_in_no_plan_or_event_log(spark, source, events, documents, capsys):
    frame = source.read(Selection("documents", []))
    assert frame.collect() == []
    frame.explain(extended=True)
    spark.sparkContext._jsc.sc().listenerBus().waitUntilEmpty()
    logged = "".join(file.read_text() for file in events.rglob("events_*"))
    for text in (capsys.readouterr().out, logged):
        assert "BatchScan moraine" in text
        assert PASSWORD not in text


def test_the_sample_of_the_docs(spark, proxy, client):
    client.tables.create("notes")
    client.tables.create("mail")
    client.write("mail", [Mutation(row).put("body", "", "text") for row in ("2023-12", "2024-01")])
    run_sample(1, proxy, spark=spark)
    assert [cell.row for cell in client.scan("archive")] == [b"2024-01"]
