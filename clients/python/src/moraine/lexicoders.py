"""Encodings whose bytes sort as the values do. The bytes are Accumulo's, and those of the TypeScript client."""

import math
import re
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Generic, TypeVar
from uuid import UUID

from moraine._data import several, to_bytes

__all__ = [
    "Lexicoder",
    "big_integer",
    "binary",
    "date",
    "double",
    "integer",
    "list_of",
    "long",
    "pair",
    "reverse",
    "string",
    "uinteger",
    "ulong",
    "uuid",
]

T = TypeVar("T")
U = TypeVar("U")

_SIGN = 1 << 63
_ALL_BITS = (1 << 64) - 1
_UUID_SIGNS = _SIGN << 64 | _SIGN
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)


@dataclass(frozen=True)
class Lexicoder(Generic[T]):
    """Both directions raise ValueError for what is out of range or malformed."""

    encode: Callable[[T], bytes]
    decode: Callable[[bytes], T]


def _malformed(data: bytes, what: str) -> ValueError:
    return ValueError(f"These {len(data)} bytes are not an encoded {what}")


def _fixed_width(width: int, least: int, name: str) -> Lexicoder[int]:
    """Counts up from `least`. Leading bytes that only repeat the top bit are dropped; a first byte says how many."""
    greatest = least + 256**width - 1

    def encode(value: int) -> bytes:
        if not (isinstance(value, int) and least <= value <= greatest):
            raise ValueError(f"Cannot encode {value!r}: expected an integer from {least} to {greatest}")
        full = (value - least).to_bytes(width)
        low = full[0] < 0x80
        rest = full.lstrip(b"\0" if low else b"\xff")
        return bytes([len(rest) if low else 2 * width - len(rest)]) + rest

    def decode(data: bytes) -> int:
        if not data or len(data) - 1 != width - abs(data[0] - width):
            raise _malformed(data, name)
        return int.from_bytes(data[1:].rjust(width, b"\xff" if data[0] > width else b"\0")) + least

    return Lexicoder(encode, decode)


ulong = _fixed_width(8, 0, "unsigned long")
long = _fixed_width(8, -_SIGN, "long")
uinteger = _fixed_width(4, 0, "unsigned integer")
integer = _fixed_width(4, -(1 << 31), "integer")


def _encode_double(value: float) -> bytes:
    # A NaN's own bits vary with how it was made.
    bits = 0x7FF8 << 48 if math.isnan(value) else int.from_bytes(struct.pack(">d", value))
    return ulong.encode(bits ^ (_ALL_BITS if bits & _SIGN else _SIGN))


def _decode_double(data: bytes) -> float:
    bits = ulong.decode(data)
    return float(struct.unpack(">d", (bits ^ (_SIGN if bits & _SIGN else _ALL_BITS)).to_bytes(8))[0])


double = Lexicoder(_encode_double, _decode_double)
"""-0.0 sorts before 0.0, and NaN after infinity."""


def _encode_date(value: datetime) -> bytes:
    if not isinstance(value, datetime) or value.utcoffset() is None:
        raise ValueError(f"Cannot encode {value!r}: expected a datetime with a time zone")
    return long.encode((value - _EPOCH) // _MILLISECOND)


def _decode_date(data: bytes) -> datetime:
    try:
        return _EPOCH + long.decode(data) * _MILLISECOND
    except OverflowError:
        raise _malformed(data, "date within the range of datetime") from None


date = Lexicoder(_encode_date, _decode_date)
"""Rounds down to the millisecond, and decodes in UTC."""


def _encode_big_integer(value: int) -> bytes:
    if not isinstance(value, int):
        raise ValueError(f"Cannot encode {value!r}: expected an integer")
    length = max(value, ~value).bit_length() // 8 + 1
    head = 2**31 + (-length if value < 0 else length)
    return head.to_bytes(4) + (value + (1 << (8 * length - 1))).to_bytes(length)


def _decode_big_integer(data: bytes) -> int:
    length = len(data) - 4
    if length < 1 or abs(int.from_bytes(data[:4]) - 2**31) != length:
        raise _malformed(data, "big integer")
    return int.from_bytes(data[4:]) - (1 << (8 * length - 1))


big_integer = Lexicoder(_encode_big_integer, _decode_big_integer)


def _decode_uuid(data: bytes) -> UUID:
    if len(data) != 16:
        raise _malformed(data, "UUID")
    return UUID(int=int.from_bytes(data) ^ _UUID_SIGNS)


uuid: Lexicoder[UUID] = Lexicoder(lambda value: (value.int ^ _UUID_SIGNS).to_bytes(16), _decode_uuid)
"""Sorts as Java does, by two signed halves, and not as the text does."""

string: Lexicoder[str] = Lexicoder(str.encode, lambda data: str(data, "utf-8"))
binary: Lexicoder[bytes] = Lexicoder(to_bytes, to_bytes)


def _join(*parts: bytes) -> bytes:
    """Escapes 00 as 01 01 and 01 as 01 02, which frees 00 to separate the parts and keeps their order."""
    return b"\0".join(part.replace(b"\1", b"\1\2").replace(b"\0", b"\1\1") for part in parts)


def _split(data: bytes, what: str, count: int | None = None) -> list[bytes]:
    escaped = data.split(b"\0")
    parts = [re.sub(b"\1([\1\2])", lambda match: bytes([match[1][0] - 1]), part) for part in escaped]
    if _join(*parts) != data or count not in (None, len(parts)):
        raise _malformed(data, what)
    return parts


def list_of(element: Lexicoder[T]) -> Lexicoder[Sequence[T]]:
    """Sorts element by element. The empty list has no encoding."""

    def encode(values: Sequence[T]) -> bytes:
        if not several(values, "The value"):
            raise ValueError("A list to encode must have at least one element")
        return _join(*map(element.encode, values))

    return Lexicoder(encode, lambda data: [element.decode(part) for part in _split(data, "list")])


def pair(first: Lexicoder[T], second: Lexicoder[U]) -> Lexicoder[tuple[T, U]]:
    def encode(values: tuple[T, U]) -> bytes:
        a, b = values
        return _join(first.encode(a), second.encode(b))

    def decode(data: bytes) -> tuple[T, U]:
        a, b = _split(data, "pair", 2)
        return first.decode(a), second.decode(b)

    return Lexicoder(encode, decode)


def reverse(inner: Lexicoder[T]) -> Lexicoder[T]:
    """Sorts the other way round."""

    def decode(data: bytes) -> T:
        part, rest = _split(_invert(data), "reversed value", 2)
        if rest:
            raise _malformed(data, "reversed value")
        return inner.decode(part)

    return Lexicoder(lambda value: _invert(_join(inner.encode(value), b"")), decode)


def _invert(data: bytes) -> bytes:
    return bytes(byte ^ 0xFF for byte in data)
