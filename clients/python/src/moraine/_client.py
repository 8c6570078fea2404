"""The client."""

from collections.abc import Iterable
from typing import Any, Self, TypedDict, Unpack

from moraine._connection import Connection
from moraine._data import Mutation, Range
from moraine._proxy import Proxy, Tls
from moraine._scan import Scan, ScanOptions, Selection, read_pages
from moraine._tables import Tables
from moraine._writer import BATCH_BYTES, Writer


class Client:
    """A login at a proxy. Threads may share it, and take turns. Close its writers before it."""

    def __init__(self, proxy: Proxy) -> None:
        self._connection = Connection(proxy)
        self.tables = Tables(self._connection)

    def scan(self, table: str, ranges: Range | Iterable[Range] | None = None, **options: Unpack[ScanOptions]) -> Scan:
        """Cells in key order. See `Selection` for the arguments."""
        return Scan(read_pages(self._connection, Selection(table, ranges, **options), ordered=True))

    def batch_scan(self, table: str, ranges: Iterable[Range], **options: Unpack[ScanOptions]) -> Scan:
        """The same cells as `scan`, with rows in any order. Much faster for many ranges."""
        return Scan(read_pages(self._connection, Selection(table, ranges, **options), ordered=False))

    def writer(self, table: str, *, batch_bytes: int = BATCH_BYTES) -> Writer:
        return Writer(self._connection, table, batch_bytes)

    def write(self, table: str, mutations: Iterable[Mutation]) -> None:
        """Returns once all are durable."""
        with self.writer(table) as writer:
            for mutation in mutations:
                writer.add(mutation)

    def call(self, method: str, *arguments: object) -> Any:
        """Calls a method of proxy.thrift that has no wrapper here. Leave out the login token."""
        return self._connection.call(method, *arguments)

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _ProxyOptions(TypedDict, total=False):
    user: str
    password: str
    secret: str
    tls: Tls | None
    timeout: float | None


def connect(host: str = Proxy.host, port: int = Proxy.port, **options: Unpack[_ProxyOptions]) -> Client:
    """Logs in with a `user` and a `password`, or with the proxy's shared `secret`. See `Proxy` for the arguments."""
    return Client(Proxy(host, port, **options))
