"""The proxy's messages, in Thrift's framed binary protocol. Their types are read from proxy.thrift on import."""

import re
from collections.abc import Sequence
from importlib.resources import files
from io import StringIO
from typing import Any

import thriftpy2
from thriftpy2.protocol import TBinaryProtocol
from thriftpy2.thrift import TApplicationException, TDecodeException, TMessageType
from thriftpy2.transport import TMemoryBuffer

from moraine.errors import MoraineError, SecurityError, TableExistsError, TableNotFoundError

_INTERFACE = files("moraine").joinpath("proxy.thrift").read_text("utf-8")
thrift: Any = thriftpy2.load_fp(StringIO(_INTERFACE), "moraine_proxy_thrift")

_ERRORS: dict[type, type[MoraineError]] = {
    thrift.AccumuloSecurityException: SecurityError,
    thrift.TableExistsException: TableExistsError,
    thrift.TableNotFoundException: TableNotFoundError,
}
_JAVA_CLASS = re.compile(r"^org\.apache\.accumulo\.[\w.]+: ")
_SECURITY_MESSAGE = re.compile(r"Error [A-Z_]+ for user")


def is_oneway(method: str) -> bool:
    return bool(_struct(method, "result").oneway)


def encode_call(method: str, arguments: Sequence[object], token: bytes | None) -> bytes:
    """A whole frame. The token goes in front of the arguments if the method takes one."""
    call = _struct(method, "args")()
    names = [field[1] for field in call.thrift_spec.values()]
    if names[:1] == ["login"]:
        setattr(call, names.pop(0), token)
    if len(arguments) > len(names):
        raise TypeError(f"{method} takes only ({', '.join(names)})")
    for name, value in zip(names, arguments, strict=False):
        setattr(call, name, value)
    buffer, protocol = _protocol(b"")
    protocol.write_message_begin(method, TMessageType.ONEWAY if is_oneway(method) else TMessageType.CALL, 0)
    try:
        protocol.write_struct(call)
    except TDecodeException as error:
        # The library's own message shows the value, which can be a password.
        raise TypeError(f"{method} was given a bad value for {error.field}") from None
    body: bytes = buffer.getvalue()
    return len(body).to_bytes(4) + body


def decode_reply(method: str, body: bytes) -> Any:
    """Returns the result, or raises the error that the reply holds."""
    _, protocol = _protocol(body)
    _, kind, _ = protocol.read_message_begin()
    reply = TApplicationException() if kind == TMessageType.EXCEPTION else _struct(method, "result")()
    protocol.read_struct(reply)
    if isinstance(reply, TApplicationException):
        raise MoraineError(f"{method} failed: {_JAVA_CLASS.sub('', str(reply))}")
    for name, failure in vars(reply).items():
        if name != "success" and failure is not None:
            raise _to_error(method, failure)
    return getattr(reply, "success", None)


def _to_error(method: str, failure: Any) -> MoraineError:
    message = _JAVA_CLASS.sub("", failure.msg or type(failure).__name__)
    # The interface reports every failure of a scan as one of security.
    if method == "nextK" and not _SECURITY_MESSAGE.search(message):
        return MoraineError(message)
    return _ERRORS.get(type(failure), MoraineError)(message)


def _struct(method: str, part: str) -> Any:
    if method not in thrift.AccumuloProxy.thrift_services:
        raise ValueError(f"The proxy has no method {method!r}")
    return getattr(thrift.AccumuloProxy, f"{method}_{part}")


def _protocol(content: bytes) -> tuple[Any, Any]:
    buffer = TMemoryBuffer(content)
    return buffer, TBinaryProtocol(buffer)
