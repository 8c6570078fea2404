"""Settings for the iterators that run on the servers. `IteratorSetting` names any other, plug-ins included."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from moraine._data import BytesLike, several, to_bytes
from moraine._wire import thrift

__all__ = ["IteratorSetting", "age_off", "grep", "regex", "summing"]

_PACKAGE = "org.apache.accumulo.core.iterators.user"


@dataclass(frozen=True)
class IteratorSetting:
    """Lower priorities run first. A table keeps one version of each cell at priority 20."""

    name: str
    priority: int
    class_name: str
    options: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "options", dict(self.options))
        for option, value in self.options.items():
            if not isinstance(value, str):
                raise TypeError(f"The option {option} must be a str, not {type(value).__name__}")


def to_thrift(setting: IteratorSetting) -> Any:
    return thrift.IteratorSetting(setting.priority, setting.name, setting.class_name, setting.options)


def summing(
    columns: Iterable[BytesLike | tuple[BytesLike, BytesLike]] | None = None,
    *,
    encoding: Literal["STRING", "FIXEDLEN", "VARLEN"] = "STRING",
    name: str = "sum",
    priority: int = 10,
) -> IteratorSetting:
    """Adds up the versions of a cell, in the given families or (family, qualifier) pairs, or else in all."""
    options: dict[str, str] = {"type": encoding}
    if columns is None:
        options["all"] = "true"
    else:
        parts = [column if isinstance(column, tuple) else (column,) for column in several(columns, "columns")]
        options["columns"] = ",".join(":".join(map(_escape, column)) for column in parts)
    return IteratorSetting(name, priority, f"{_PACKAGE}.SummingCombiner", options)


def age_off(ttl_ms: int, *, name: str = "ageoff", priority: int = 30) -> IteratorSetting:
    """Keeps the cells that are at most this old."""
    return IteratorSetting(name, priority, f"{_PACKAGE}.AgeOffFilter", {"ttl": str(ttl_ms)})


def grep(term: str, *, name: str = "grep", priority: int = 31) -> IteratorSetting:
    """Keeps the cells whose row, family, qualifier or value holds the term."""
    return IteratorSetting(name, priority, f"{_PACKAGE}.GrepIterator", {"term": term})


def regex(
    *,
    row: str | None = None,
    family: str | None = None,
    qualifier: str | None = None,
    value: str | None = None,
    name: str = "regex",
    priority: int = 32,
) -> IteratorSetting:
    """Keeps the cells in which each pattern, in Java's syntax, matches its whole field."""
    patterns = {"rowRegex": row, "colfRegex": family, "colqRegex": qualifier, "valueRegex": value}
    options = {option: pattern for option, pattern in patterns.items() if pattern is not None}
    return IteratorSetting(name, priority, f"{_PACKAGE}.RegExFilter", options)


def _escape(part: BytesLike) -> str:
    return "".join(chr(byte) if bytes([byte]).isalnum() else f"%{byte:02x}" for byte in to_bytes(part))
