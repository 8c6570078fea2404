"""Where a proxy is, and how to log in to it."""

import socket
import ssl
from dataclasses import KW_ONLY, dataclass, field
from os import PathLike


@dataclass(frozen=True)
class Tls:
    """PEM files. Without `ca_file` the system's authorities are trusted. The proxy's name is always checked."""

    ca_file: str | PathLike[str] | None = None
    cert_file: str | PathLike[str] | None = None
    key_file: str | PathLike[str] | None = None

    def __post_init__(self) -> None:
        if self.key_file is not None and self.cert_file is None:
            raise ValueError("A key_file needs its cert_file")

    def context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file is not None:
                context.load_cert_chain(self.cert_file, self.key_file)
        except OSError as error:
            raise ValueError(f"Cannot load {self}: {error}") from error
        return context


@dataclass(frozen=True)
class Proxy:
    """Takes a `user` and a `password`, or else the proxy's shared `secret`. It can be pickled, and prints neither."""

    host: str = "127.0.0.1"
    port: int = 42424
    _: KW_ONLY
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    secret: str | None = field(default=None, repr=False)
    tls: Tls | None = None
    timeout: float | None = 120
    """Seconds of silence after which a call fails."""

    def __post_init__(self) -> None:
        given = (self.user is not None, self.password is not None, self.secret is not None)
        if given not in ((True, True, False), (False, False, True)):
            raise ValueError("Give a user and a password, or else a secret")
        if not all(isinstance(text, str | None) for text in (self.user, self.password, self.secret)):
            raise TypeError("A user, a password and a secret must be str")
        if not (isinstance(self.port, int) and 0 < self.port < 65536):
            raise ValueError(f"The port must be a number from 1 to 65535, not {self.port!r}")
        if self.timeout is not None and not self.timeout > 0:
            raise ValueError(f"The timeout must be positive or None, not {self.timeout!r}")


@dataclass(frozen=True)
class LoggedInProxy(Proxy):
    """Spares its clients the check of the password, which is slow on purpose, for as long as the token holds."""

    token: bytes = field(kw_only=True, repr=False)


def open_socket(proxy: Proxy) -> socket.socket:
    context = proxy.tls.context() if proxy.tls else None
    plain = socket.create_connection((proxy.host, proxy.port), proxy.timeout)
    plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return context.wrap_socket(plain, server_hostname=proxy.host) if context else plain
