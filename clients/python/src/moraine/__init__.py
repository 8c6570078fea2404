"""A client for Moraine, through its Thrift proxy."""

from moraine import iterators, lexicoders
from moraine._client import Client, connect
from moraine._data import Cell, Mutation, Range
from moraine._proxy import Proxy, Tls
from moraine._scan import Scan, Selection
from moraine._tables import Tables
from moraine._writer import Writer
from moraine.errors import (
    ConnectionFailedError,
    MoraineError,
    SecurityError,
    TableExistsError,
    TableNotFoundError,
    WriteError,
)
from moraine.iterators import IteratorSetting

__all__ = [
    "Cell",
    "Client",
    "ConnectionFailedError",
    "IteratorSetting",
    "MoraineError",
    "Mutation",
    "Proxy",
    "Range",
    "Scan",
    "SecurityError",
    "Selection",
    "TableExistsError",
    "TableNotFoundError",
    "Tables",
    "Tls",
    "WriteError",
    "Writer",
    "connect",
    "iterators",
    "lexicoders",
]
