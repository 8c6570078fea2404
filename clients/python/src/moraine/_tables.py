"""Table operations."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Literal

from moraine._connection import Connection
from moraine._data import BytesLike, several, to_bytes
from moraine._wire import thrift
from moraine.errors import MoraineError, TableExistsError
from moraine.iterators import IteratorSetting, to_thrift

Scope = Literal["scan", "minc", "majc"]
_SCOPES: dict[Scope, int] = {
    "scan": thrift.IteratorScope.SCAN,
    "minc": thrift.IteratorScope.MINC,
    "majc": thrift.IteratorScope.MAJC,
}


class Tables:
    """Iterate it for the names, or test one with `in`. Each call returns when its work is done."""

    def __init__(self, connection: Connection) -> None:
        self._call = connection.call

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._call("listTables")))

    def __contains__(self, table: str) -> bool:
        return bool(self._call("tableExists", table))

    def create(
        self,
        table: str,
        *,
        splits: Iterable[BytesLike] = (),
        iterators: Iterable[IteratorSetting] = (),
        versioning: bool = True,
        logical_time: bool = False,
        exist_ok: bool = False,
    ) -> None:
        """With `exist_ok`, a table that exists is left as it is. Splits and iterators are added in later steps."""
        rows = [to_bytes(row) for row in several(splits, "splits")]
        time_type = thrift.TimeType.LOGICAL if logical_time else thrift.TimeType.MILLIS
        try:
            self._call("createTable", table, versioning, time_type)
        except TableExistsError:
            if exist_ok:
                return
            raise
        try:
            for setting in iterators:
                self.attach_iterator(table, setting)
            if rows:
                self.add_splits(table, rows)
        except MoraineError as error:
            error.add_note(f"The table {table} was created, but lacks some of its iterators or splits.")
            raise

    def delete(self, table: str) -> None:
        self._call("deleteTable", table)

    def rename(self, table: str, new_name: str) -> None:
        self._call("renameTable", table, new_name)

    def clone(self, table: str, new_name: str) -> None:
        """A cheap snapshot, which includes every acknowledged write."""
        self._call("cloneTable", table, new_name, True, {}, [])

    def splits(self, table: str) -> list[bytes]:
        """The last row of each tablet but the final one."""
        return sorted(self._call("listSplits", table, 2**31 - 1))

    def add_splits(self, table: str, rows: Iterable[BytesLike]) -> None:
        self._call("addSplits", table, [to_bytes(row) for row in several(rows, "rows")])

    def flush(self, table: str) -> None:
        self._call("flushTable", table, None, None, True)

    def compact(self, table: str, *, wait: bool = True) -> None:
        self._call("compactTable", table, None, None, [], True, wait)

    def properties(self, table: str) -> Mapping[str, str]:
        return dict(self._call("getTableProperties", table))

    def set_property(self, table: str, name: str, value: str) -> None:
        self._call("setTableProperty", table, name, value)

    def remove_property(self, table: str, name: str) -> None:
        self._call("removeTableProperty", table, name)

    def attach_iterator(self, table: str, setting: IteratorSetting, scopes: Iterable[Scope] = tuple(_SCOPES)) -> None:
        self._call("attachIterator", table, to_thrift(setting), _scope_ids(scopes))

    def remove_iterator(self, table: str, name: str, scopes: Iterable[Scope] = tuple(_SCOPES)) -> None:
        self._call("removeIterator", table, name, _scope_ids(scopes))


def _scope_ids(scopes: Iterable[Scope]) -> list[int]:
    try:
        return [_SCOPES[scope] for scope in several(scopes, "scopes")]
    except KeyError as error:
        raise ValueError(f"There is no scope {error}; the scopes are {', '.join(_SCOPES)}") from None
