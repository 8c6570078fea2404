"""Cells, ranges of rows, and mutations."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias, TypeVar

BytesLike: TypeAlias = str | bytes | bytearray | memoryview
T = TypeVar("T")

# What Thrift's field headers add to an update or a row, rounded up.
_OVERHEAD_BYTES = 50


def to_bytes(value: BytesLike) -> bytes:
    if isinstance(value, str):
        return value.encode()
    if isinstance(value, bytes | bytearray | memoryview):
        return bytes(value)
    raise TypeError(f"Expected str or bytes, not {type(value).__name__}")


def several(values: Iterable[T], name: str) -> tuple[T, ...]:
    """Refuses a lone string, which would pass for a list of its characters."""
    if isinstance(values, BytesLike):
        raise TypeError(f"{name} must be a list, not a single {type(values).__name__}")
    return tuple(values)


class Cell(NamedTuple):
    row: bytes
    family: bytes
    qualifier: bytes
    visibility: bytes
    timestamp: int
    value: bytes


@dataclass(frozen=True, init=False)
class Range:
    """The rows from `start` to before `stop`. Without a `stop`, to the end of the table."""

    start: bytes
    stop: bytes | None

    def __init__(self, start: BytesLike = b"", stop: BytesLike | None = None) -> None:
        object.__setattr__(self, "start", to_bytes(start))
        object.__setattr__(self, "stop", None if stop is None else to_bytes(stop))
        if self.stop is not None and self.stop < self.start:
            raise ValueError(f"The range stops at {self.stop!r}, before its start {self.start!r}")

    @classmethod
    def exact(cls, row: BytesLike) -> Self:
        return cls(row, to_bytes(row) + b"\0")

    @classmethod
    def prefix(cls, prefix: BytesLike) -> Self:
        stem = to_bytes(prefix).rstrip(b"\xff")
        return cls(prefix, stem[:-1] + bytes([stem[-1] + 1]) if stem else None)


def merge_ranges(ranges: Iterable[Range]) -> list[Range]:
    """The same rows as ranges that are in order, apart and not empty."""
    merged: list[Range] = []
    for span in sorted(ranges, key=lambda span: span.start):
        if span.start == span.stop:
            continue
        last = merged[-1] if merged else None
        if last is None or (last.stop is not None and last.stop < span.start):
            merged.append(span)
        elif last.stop is not None and (span.stop is None or span.stop > last.stop):
            merged[-1] = Range(last.start, span.stop)
    return merged


def intersect_ranges(left: list[Range], right: list[Range]) -> list[Range]:
    """Each list must be in order and free of overlaps. No range of the result spans two of either list."""
    common = []
    i = j = 0
    while i < len(left) and j < len(right):
        a, b = left[i], right[j]
        if b.stop is None or (a.stop is not None and a.stop < b.stop):
            stop, i = a.stop, i + 1
        else:
            stop, j = b.stop, j + 1
        start = max(a.start, b.start)
        if stop is None or start < stop:
            common.append(Range(start, stop))
    return common


class Update(NamedTuple):
    family: bytes
    qualifier: bytes
    visibility: bytes
    timestamp: int | None
    value: bytes
    deleted: bool


class Mutation:
    """Changes to one row, which apply wholly or not at all. Without a timestamp, the server assigns one."""

    def __init__(self, row: BytesLike) -> None:
        self.row = to_bytes(row)
        self.updates: list[Update] = []
        self.size_bytes = len(self.row) + _OVERHEAD_BYTES
        """About what it takes on the wire."""

    def put(
        self,
        family: BytesLike,
        qualifier: BytesLike,
        value: BytesLike,
        *,
        visibility: BytesLike = b"",
        timestamp: int | None = None,
    ) -> Self:
        return self._add(family, qualifier, visibility, timestamp, to_bytes(value), deleted=False)

    def delete(
        self, family: BytesLike, qualifier: BytesLike, *, visibility: BytesLike = b"", timestamp: int | None = None
    ) -> Self:
        return self._add(family, qualifier, visibility, timestamp, b"", deleted=True)

    def _add(
        self,
        family: BytesLike,
        qualifier: BytesLike,
        visibility: BytesLike,
        timestamp: int | None,
        value: bytes,
        deleted: bool,
    ) -> Self:
        if timestamp is not None and not (isinstance(timestamp, int) and -(2**63) <= timestamp < 2**63):
            raise ValueError(f"A timestamp must be a signed 64-bit integer, not {timestamp!r}")
        family, qualifier, visibility = to_bytes(family), to_bytes(qualifier), to_bytes(visibility)
        self.updates.append(Update(family, qualifier, visibility, timestamp, value, deleted))
        self.size_bytes += len(family) + len(qualifier) + len(visibility) + len(value) + _OVERHEAD_BYTES
        return self

    def __repr__(self) -> str:
        return f"<Mutation of {self.row!r}, {len(self.updates)} updates>"
