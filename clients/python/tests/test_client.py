from concurrent.futures import ThreadPoolExecutor

import pytest
from servers import SECRET

import moraine
from moraine import Cell, MoraineError, Mutation, Range, SecurityError, WriteError, iterators


def put(row, value="v", **options):
    return Mutation(row).put("f", "q", value, **options)


def rows(cells):
    return [cell.row.decode() for cell in cells]


@pytest.fixture(scope="module")
def letters(client):
    client.tables.create("letters", splits=["b", "d"])
    client.write(
        "letters",
        [Mutation(row).put("f", "", row).put("f", "q", row).put("g", "q", row, visibility="hr") for row in "abcde"],
    )
    return "letters"


def test_logs_in_with_a_password_or_the_shared_secret(proxy, letters):
    with moraine.connect(proxy.host, proxy.port, secret=SECRET) as client:
        assert letters in client.tables
    with pytest.raises(MoraineError, match="closed"):
        list(client.tables)
    for wrong in ({"secret": "wrong"}, {"user": "root", "password": "wrong"}):
        with pytest.raises(SecurityError):
            moraine.connect(proxy.host, proxy.port, **wrong)


def test_table_operations(client, table):
    tables = client.tables
    tables.create(table, splits=[b"\xff", "m"], iterators=[iterators.summing(["f"])], logical_time=True)
    with pytest.raises(moraine.TableExistsError, match=table):
        tables.create(table)
    tables.create(table, splits=["z"], exist_ok=True)
    assert tables.splits(table) == [b"m", b"\xff"]
    client.write(table, [put("r", "2"), put("r", "3")])
    tables.flush(table)
    tables.compact(table)
    tables.remove_iterator(table, "sum")
    tables.set_property(table, "table.file.max", "7")
    assert tables.properties(table)["table.file.max"] == "7"
    tables.remove_property(table, "table.file.max")
    assert tables.properties(table)["table.file.max"] != "7"
    tables.clone(table, "copy")
    tables.rename("copy", "renamed")
    tables.delete(table)
    assert {table, "copy", "renamed"} & set(tables) == {"renamed"}
    assert list(client.scan("renamed")) == [Cell(b"r", b"f", b"q", b"", 2, b"5")]
    with pytest.raises(moraine.TableNotFoundError, match=table):
        list(client.scan(table))


def test_bytes_and_timestamps_come_back_intact(client, table):
    client.tables.create(table)
    cells = [
        Cell(b"", b"", b"", b"", -(2**63), b""),
        Cell(b"\0\xff", b"\x80", b"\xc3", b"hr|x", 2**63 - 1, bytes(range(256))),
        Cell("é".encode(), b"f", b"q", b"", 0, b"text"),
    ]
    client.write(table, [Mutation(r).put(f, q, v, visibility=label, timestamp=t) for r, f, q, label, t, v in cells])
    assert list(client.scan(table)) == cells


def test_a_scan_takes_ranges_columns_authorizations_and_iterators(client, letters):
    ranges = [Range("d"), Range.exact("a"), Range.prefix("e")]
    assert rows(client.scan(letters, ranges, columns=["g"])) == ["a", "d", "e"]
    assert sorted(rows(client.batch_scan(letters, ranges, columns=["g"]))) == ["a", "d", "e"]
    assert rows(client.scan(letters, Range("b", "d"), columns=[("f", "")])) == ["b", "c"]
    assert rows(client.scan(letters, [])) == []
    assert rows(client.scan(letters, columns=["g"], authorizations=[])) == []
    assert rows(client.scan(letters, Range(stop="b"), columns=["g"], authorizations=["hr"])) == ["a"]
    matching = [iterators.regex(value="[ce]"), iterators.grep("g"), iterators.age_off(10**9)]
    assert rows(client.scan(letters, iterators=matching)) == ["c", "e"]
    assert [(row, len(cells)) for row, cells in client.scan(letters, Range("d")).rows()] == [(b"d", 3), (b"e", 3)]


def test_a_failed_scan_names_its_cause_and_never_looks_finished(client, letters):
    scan = client.scan(letters, authorizations=["unheld"])
    with pytest.raises(SecurityError, match="BAD_AUTHORIZATIONS"):
        next(scan)
    with pytest.raises(MoraineError, match="has failed"):
        next(scan)
    with pytest.raises(MoraineError, match="sum") as failure:
        list(client.scan(letters, iterators=[iterators.summing()]))
    assert not isinstance(failure.value, SecurityError)


def test_a_scan_that_is_left_early_closes_its_scanner(client, letters, monkeypatch):
    calls = []
    call = client._connection.call
    monkeypatch.setattr(client._connection, "call", lambda *arguments: calls.append(arguments) or call(*arguments))
    with client.scan(letters) as scan:
        next(scan)
    monkeypatch.undo()
    with pytest.raises(MoraineError, match="was closed"):
        client.call("hasNext", calls[1][1])


def test_a_writer_sends_full_batches_and_threads_share_a_client(client, table):
    client.tables.create(table, splits=["1500"])
    expected = [f"{number:04}" for number in range(3000)]
    with client.writer(table, batch_bytes=50_000) as writer:
        for row in expected:
            writer.add(put(row))
            assert writer.pending_bytes <= 50_000
        assert 0 < writer.written < 3000
    assert writer.written == 3000
    with pytest.raises(MoraineError, match="closed"):
        writer.add(put("late"))
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(lambda _: rows(client.scan(table)), range(3))) == [expected] * 3


def test_mutations_of_one_row_stay_apart_and_in_order(client, table):
    client.tables.create(table, logical_time=True)
    gone = [put("gone"), Mutation("gone").delete("f", "q")]
    client.write(table, [put("back", "1"), Mutation("back").delete("f", "q"), *gone, put("back", "2")])
    assert [(cell.row, cell.value) for cell in client.scan(table)] == [(b"back", b"2")]


def test_a_batch_that_was_never_sent_is_kept(client, table):
    writer = client.writer(table)
    writer.add(put("r"))
    with pytest.raises(moraine.TableNotFoundError):
        writer.close()
    client.tables.create(table)
    writer.close()
    assert rows(client.scan(table)) == ["r"]


def test_a_failed_batch_is_reported_and_never_sent_again(client, table):
    client.tables.create(table, iterators=[iterators.summing()])
    with client.writer(table) as writer:
        writer.add(put("good", "1"))
        writer.add(put("bad", "1", visibility="a&|b"))
        with pytest.raises(WriteError, match=r"a&\|b") as failure:
            writer.flush()
        assert failure.value.mutations == 2
        writer.add(put("huge", bytes(17 << 20)))
        with pytest.raises(WriteError, match="larger than"):
            writer.flush()
        writer.add(put("later", "1"))
    assert [(cell.row, cell.value) for cell in client.scan(table)] == [(b"good", b"1"), (b"later", b"1")]


def test_a_bad_call_is_named_without_its_values(client):
    with pytest.raises(ValueError, match="no method"):
        client.call("nothing")
    with pytest.raises(ValueError, match="Use a writer"):
        client.call("update", "handle", {})
    with pytest.raises(TypeError, match=r"bad value for password$"):
        client.call("createLocalUser", "someone", 123456)
    assert client.call("listLocalUsers") == ["root"]
