import json
import math
import random
from datetime import UTC, datetime, timedelta
from pathlib import Path
from uuid import UUID

import pytest

from moraine import lexicoders as lex

# Keyed by a lexicoder and then those that it wraps. The TypeScript tests read the same file.
VECTORS = json.loads((Path(__file__).parents[3] / "test/unit/data/lexicoder-vectors.json").read_text())
NAMES = {"bigInteger": "big_integer", "list": "list_of"}
READ = {
    "double": float,
    "string": str,
    "uuid": UUID,
    "date": lambda text: datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=int(text)),
}


@pytest.mark.parametrize("name", VECTORS)
def test_has_the_bytes_of_the_shared_vectors(name):
    outer, *inner = name.split()
    coder, *wrapped = (getattr(lex, NAMES.get(kind, kind)) for kind in name.split())
    coder = coder(*wrapped) if wrapped else coder
    read = [READ.get(kind, int) for kind in inner or [outer]]
    for vector in VECTORS[name]:
        if outer == "list":
            value = [read[0](part) for part in vector["value"]]
        elif outer == "pair":
            value = tuple(convert(part) for convert, part in zip(read, vector["value"], strict=True))
        else:
            value = read[0](vector["value"])
        assert coder.encode(value).hex() == vector["hex"]
        assert repr(coder.decode(bytes.fromhex(vector["hex"]))) == repr(value)


def signed(rng, bits):
    return rng.randrange(-(2 ** (bits - 1)), 2 ** (bits - 1)) >> rng.randrange(bits)


def awkward(rng):
    return bytes(rng.choices([0, 1, 2, 254, 255], k=rng.randrange(4)))


@pytest.mark.parametrize(
    ("coder", "draw", "descending"),
    [
        (lex.long, lambda rng: signed(rng, 64), False),
        (lex.ulong, lambda rng: signed(rng, 64) % 2**64, False),
        (lex.integer, lambda rng: signed(rng, 32), False),
        (lex.uinteger, lambda rng: signed(rng, 32) % 2**32, False),
        (lex.big_integer, lambda rng: signed(rng, 100), False),
        (lex.double, lambda rng: rng.uniform(-1, 1) * 10.0 ** rng.randint(-300, 300), False),
        (lex.list_of(lex.binary), lambda rng: [awkward(rng) for _ in range(rng.randint(1, 3))], False),
        (lex.pair(lex.binary, lex.long), lambda rng: (awkward(rng), signed(rng, 64)), False),
        (lex.reverse(lex.binary), awkward, True),
    ],
)
def test_bytes_sort_as_values_do(coder, draw, descending):
    rng = random.Random(1)
    values = [draw(rng) for _ in range(500)]
    assert [coder.decode(data) for data in sorted(map(coder.encode, values))] == sorted(values, reverse=descending)


def test_every_nan_sorts_after_infinity():
    assert lex.double.encode(-math.nan) == lex.double.encode(math.nan) > lex.double.encode(math.inf)


@pytest.mark.parametrize(
    ("coder", "value"),
    [
        (lex.ulong, -1),
        (lex.integer, 2**31),
        (lex.long, 1.5),
        (lex.big_integer, "1"),
        (lex.date, datetime(2020, 1, 1)),
        (lex.list_of(lex.string), []),
    ],
)
def test_refuses_a_value_without_an_encoding(coder, value):
    with pytest.raises(ValueError, match="encode"):
        coder.encode(value)


@pytest.mark.parametrize(
    ("coder", "data"),
    [
        (lex.long, b""),
        (lex.long, b"\x02\x01"),
        (lex.integer, b"\x09"),
        (lex.big_integer, b"\x80\0\0\x02\x80"),
        (lex.date, b"\x10"),
        (lex.uuid, b"short"),
        (lex.list_of(lex.binary), b"a\x01"),
        (lex.list_of(lex.binary), b"\x01\x03"),
        (lex.pair(lex.binary, lex.binary), b"a"),
        (lex.reverse(lex.binary), b"\x9e\xff\x9e"),
    ],
)
def test_refuses_malformed_bytes(coder, data):
    with pytest.raises(ValueError, match="not an encoded"):
        coder.decode(data)
