"""What a scan reads, and the iterator over its cells."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Self, TypeAlias, TypedDict

from moraine._connection import Connection
from moraine._data import BytesLike, Cell, Range, merge_ranges, several, to_bytes
from moraine._wire import thrift
from moraine.errors import ConnectionFailedError, MoraineError
from moraine.iterators import IteratorSetting, to_thrift

Column: TypeAlias = BytesLike | tuple[BytesLike, BytesLike]

PAGE_CELLS = 1000


class ScanOptions(TypedDict, total=False):
    """The arguments of a `Selection` after its table and ranges."""

    columns: Iterable[Column]
    authorizations: Iterable[BytesLike] | None
    iterators: Iterable[IteratorSetting]


@dataclass(init=False)
class Selection:
    """Part of a table. Ranges may overlap: each cell still comes once.

    `columns` are families or (family, qualifier) pairs. Without `authorizations`, all of the user's apply.
    """

    table: str
    ranges: list[Range]
    columns: list[tuple[bytes, ...]]
    authorizations: list[bytes] | None
    iterators: list[IteratorSetting]

    def __init__(
        self,
        table: str,
        ranges: Range | Iterable[Range] | None = None,
        *,
        columns: Iterable[Column] = (),
        authorizations: Iterable[BytesLike] | None = None,
        iterators: Iterable[IteratorSetting] = (),
    ) -> None:
        spans = [Range()] if ranges is None else [ranges] if isinstance(ranges, Range) else list(ranges)
        if isinstance(ranges, BytesLike) or not all(isinstance(span, Range) for span in spans):
            raise TypeError("ranges must be a Range or a list of them. For one row, use Range.exact(row).")
        self.table = table
        self.ranges = merge_ranges(spans)
        self.columns = [_column(column) for column in several(columns, "columns")]
        self.authorizations = (
            None if authorizations is None else [to_bytes(name) for name in several(authorizations, "authorizations")]
        )
        self.iterators = list(iterators)


def _column(column: Column) -> tuple[bytes, ...]:
    if not isinstance(column, tuple):
        return (to_bytes(column),)
    family, qualifier = column
    return to_bytes(family), to_bytes(qualifier)


class Scan(Iterator[Cell]):
    """The cells of a selection, fetched a page at a time. If you may stop early, use `with` to free the servers."""

    def __init__(self, pages: Generator[list[Cell], None, None]) -> None:
        self._pages = pages
        self._cells = (cell for page in pages for cell in page)
        self._failure: BaseException | None = None

    def __next__(self) -> Cell:
        # A generator that has failed would go on to report a clean end.
        if self._failure is not None:
            raise MoraineError("The scan has failed") from self._failure
        try:
            return next(self._cells)
        except StopIteration:
            raise
        except BaseException as error:
            self._failure = error
            raise

    def rows(self) -> Iterator[tuple[bytes, list[Cell]]]:
        return ((row, list(cells)) for row, cells in groupby(self, lambda cell: cell.row))

    def close(self) -> None:
        self._cells.close()
        self._pages.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def read_pages(connection: Connection, selection: Selection, *, ordered: bool) -> Generator[list[Cell], None, None]:
    """In order, each range needs a scanner of its own. Otherwise one batch scanner takes them all."""
    ranges = [_key_range(span) for span in selection.ranges]
    columns = [thrift.ScanColumn(*column) for column in selection.columns] or None
    iterators = [to_thrift(setting) for setting in selection.iterators]
    if ordered or len(ranges) < 2:
        for span in ranges:
            options = thrift.ScanOptions(selection.authorizations, span, columns, iterators)
            yield from _drain(connection, connection.call("createScanner", selection.table, options))
    else:
        options = thrift.BatchScanOptions(selection.authorizations, ranges, columns, iterators)
        yield from _drain(connection, connection.call("createBatchScanner", selection.table, options))


def _drain(connection: Connection, scanner: str) -> Iterator[list[Cell]]:
    reachable = more = True
    try:
        while more:
            page = connection.call("nextK", scanner, PAGE_CELLS)
            more = page.more
            yield [_cell(entry.key, entry.value) for entry in page.results]
    except (ConnectionFailedError, KeyboardInterrupt):
        reachable = False
        raise
    finally:
        # A scanner that cannot be closed expires.
        if reachable:
            with suppress(MoraineError):
                connection.call("closeScanner", scanner)


def _cell(key: Any, value: bytes) -> Cell:
    return Cell(key.row, key.colFamily, key.colQualifier, key.colVisibility, key.timestamp, value)


def _key_range(span: Range) -> Any:
    return thrift.Range(thrift.Key(span.start), True, None if span.stop is None else thrift.Key(span.stop), False)
