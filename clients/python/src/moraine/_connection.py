"""One socket to the proxy, opened anew when it has failed."""

import socket
import ssl
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from moraine._proxy import LoggedInProxy, Proxy, open_socket
from moraine._wire import decode_reply, encode_call, is_oneway
from moraine.errors import ConnectionFailedError, MoraineError, SecurityError

_BINARY_PROTOCOL = b"\x80\x01"


class Connection:
    """Threads take turns on it. No call is ever sent twice."""

    def __init__(self, proxy: Proxy) -> None:
        self._proxy = proxy
        self._socket: socket.socket | None = None
        self._lock = threading.RLock()
        self._in_call = False
        self._closed = False
        self._token = None if proxy.secret is None else proxy.secret.encode()
        if isinstance(proxy, LoggedInProxy):
            self._token = proxy.token
        with self._turn("the login"):
            self._connected()

    def call(self, method: str, *arguments: object, after: Iterable[tuple[str, Sequence[object]]] = ()) -> Any:
        """The one-way calls in `after` go first on the same socket, so the reply proves that they arrived."""
        if is_oneway(method):
            raise ValueError(f"{method} gets no reply, so its loss would go unnoticed. Use a writer.")
        with self._turn(method):
            link = self._connected()
            reply = _exchange(link, b"".join(encode_call(*call, self._token) for call in [*after, (method, arguments)]))
        return decode_reply(method, reply)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._disconnect()

    @contextmanager
    def _turn(self, purpose: str) -> Iterator[None]:
        with self._lock:
            if self._closed:
                raise MoraineError("The client is closed")
            if self._in_call:
                # The garbage collector can close an abandoned scan in the middle of this thread's call.
                raise MoraineError("The client is in the middle of another call")
            try:
                self._in_call = True
                yield
            except BaseException as error:
                # Also after an interrupt: a late reply would pass for that of the next call.
                self._disconnect()
                if isinstance(error, OSError):
                    address = f"{self._proxy.host}:{self._proxy.port}"
                    raise ConnectionFailedError(f"No answer to {purpose} from {address}: {error}") from error
                raise
            finally:
                self._in_call = False

    def _connected(self) -> socket.socket:
        if self._socket is not None and not _was_hung_up(self._socket):
            self._socket.settimeout(self._proxy.timeout)
            return self._socket
        self._disconnect()
        link = self._socket = open_socket(self._proxy)
        if self._token is not None:
            try:
                # Any call with a slot for a security error tests a token or a secret.
                decode_reply("listNamespaces", _exchange(link, encode_call("listNamespaces", [], self._token)))
                return link
            except SecurityError:
                # A proxy that has restarted may not know the old token.
                if self._proxy.secret is not None:
                    raise
        login = encode_call("login", [self._proxy.user, {"password": self._proxy.password}], None)
        self._token = decode_reply("login", _exchange(link, login))
        return link

    def _disconnect(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None


def log_in(proxy: Proxy) -> LoggedInProxy:
    connection = Connection(proxy)
    connection.close()
    return LoggedInProxy(**{**vars(proxy), "token": connection._token})


def _was_hung_up(idle: socket.socket) -> bool:
    """Between calls, a sound connection has nothing to read."""
    idle.setblocking(False)
    try:
        idle.recv(1)
    except OSError as error:
        return not isinstance(error, BlockingIOError | ssl.SSLWantReadError)
    return True


def _exchange(link: socket.socket, frames: bytes) -> bytes:
    try:
        link.sendall(frames)
        head = _receive(link, 6)
    except (ConnectionError, ssl.SSLEOFError) as error:
        causes = "has stopped, needs TLS or a certificate, or got a request larger than its maxFrameSize"
        raise OSError(f"the proxy hung up. It {causes}.") from error
    if head[4:] != _BINARY_PROTOCOL:
        raise OSError("the reply is not Thrift. Check the port, and whether it needs TLS.")
    return head[4:] + _receive(link, int.from_bytes(head[:4]) - 2)


def _receive(source: socket.socket, size: int) -> bytes:
    received = bytearray()
    while len(received) < size:
        chunk = source.recv(min(size - len(received), 1 << 20))
        if not chunk:
            raise ConnectionError("the connection was closed")
        received += chunk
    return bytes(received)
