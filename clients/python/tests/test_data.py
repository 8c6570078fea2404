import itertools
import random

import pytest

from moraine import IteratorSetting, Mutation, Proxy, Range, Selection, Tls, iterators
from moraine._data import intersect_ranges, merge_ranges

ROWS = sorted(bytes(row) for size in range(4) for row in itertools.product([0, 1, 255], repeat=size))


def rows_in(ranges):
    return [row for span in ranges for row in ROWS if span.start <= row and (span.stop is None or row < span.stop)]


def test_exact_and_prefix_hold_the_rows_that_they_name():
    for row in ROWS:
        assert rows_in([Range.exact(row)]) == [row]
        assert rows_in([Range.prefix(row)]) == [other for other in ROWS if other.startswith(row)]


def test_merged_and_intersected_ranges_hold_each_row_once_and_in_order():
    rng = random.Random(1)

    def draw():
        ends = [sorted(rng.choices(ROWS, k=2)) for _ in range(rng.randrange(5))]
        return [Range(start, stop if rng.random() < 0.9 else None) for start, stop in ends]

    for _ in range(500):
        left, right = draw(), draw()
        assert rows_in(merge_ranges(left)) == sorted(set(rows_in(left)))
        common = intersect_ranges(merge_ranges(left), merge_ranges(right))
        assert rows_in(common) == sorted(set(rows_in(left)) & set(rows_in(right)))


def test_columns_of_a_combiner_are_escaped():
    assert iterators.summing([("a.b", "x y"), "é"]).options["columns"] == "a%2eb:x%20y,%c3%a9"


def test_a_proxy_prints_no_credentials():
    assert "hunter2" not in f"{Proxy(user='u', password='hunter2')} {Proxy(secret='hunter2')}"


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: Range("b", "a"), ValueError, "before its start"),
        (lambda: Mutation(7), TypeError, "not int"),
        (lambda: Mutation("r").put("f", "q", 7), TypeError, "not int"),
        (lambda: Mutation("r").put("f", "q", "v", timestamp=2**63), ValueError, "64-bit"),
        (lambda: Selection("t", "row"), TypeError, "Range.exact"),
        (lambda: Selection("t", ""), TypeError, "Range.exact"),
        (lambda: Selection("t", columns="family"), TypeError, "columns must be a list"),
        (lambda: Selection("t", authorizations="hr"), TypeError, "authorizations must be a list"),
        (lambda: IteratorSetting("v", 1, "vers", {"maxVersions": 2}), TypeError, "maxVersions must be a str"),
        (lambda: Proxy(user="root"), ValueError, "user and a password"),
        (lambda: Proxy(user="root", password="p", secret="s"), ValueError, "user and a password"),
        (lambda: Proxy(port=0, secret="s"), ValueError, "port"),
        (lambda: Tls("missing.pem").context(), ValueError, "missing.pem"),
    ],
)
def test_bad_input_is_named(build, error, message):
    with pytest.raises(error, match=message):
        build()
