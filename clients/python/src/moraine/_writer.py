"""The batching writer."""

from typing import Any, Self

from moraine._connection import Connection
from moraine._data import Mutation
from moraine._wire import thrift
from moraine.errors import MoraineError, WriteError

BATCH_BYTES = 4 << 20


class Writer:
    """Sends mutations in batches, those of one row in order. They are durable once `flush` or `close` returns.

    For one thread. A `WriteError` ends the batch that it reports; after any other error the batch is still held.
    """

    def __init__(self, connection: Connection, table: str, batch_bytes: int) -> None:
        if batch_bytes <= 0:
            raise ValueError(f"batch_bytes must be positive, not {batch_bytes}")
        self.table = table
        self.written = 0
        """Mutations acknowledged so far."""
        self.pending_bytes = 0
        self._connection = connection
        self._batch_bytes = batch_bytes
        self._closed = False
        # The proxy takes a map by row, so a row's nth mutation goes into the nth map.
        self._maps: list[dict[bytes, list[Any]]] = []
        self._counts: dict[bytes, int] = {}

    def add(self, mutation: Mutation) -> None:
        """Sends the batch first if it is full. If this raises, the mutation has not been taken."""
        if self._closed:
            raise MoraineError("The writer is closed")
        if not mutation.updates:
            raise ValueError(f"The mutation of row {mutation.row!r} changes nothing")
        if self.pending_bytes + mutation.size_bytes > self._batch_bytes:
            self.flush()
        earlier = self._counts.get(mutation.row, 0)
        if earlier == len(self._maps):
            self._maps.append({})
        self._maps[earlier][mutation.row] = [thrift.ColumnUpdate(*update) for update in mutation.updates]
        self._counts[mutation.row] = earlier + 1
        self.pending_bytes += mutation.size_bytes

    def flush(self) -> None:
        if not self._maps:
            return
        # A handle for each batch: one that was kept would expire in a lull, or die with a proxy that restarts.
        handle = self._connection.call("createWriter", self.table)
        maps, self._maps, self._counts, self.pending_bytes = self._maps, [], {}, 0
        count = sum(map(len, maps))
        try:
            self._connection.call("closeWriter", handle, after=[("update", (handle, rows)) for rows in maps])
        except MoraineError as error:
            message = f"A batch of {count} mutations to {self.table} failed, and some may be written: {error}"
            raise WriteError(message, count) from error
        self.written += count

    def close(self) -> None:
        self._closed = True
        self.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
