"""Tables as Spark DataFrames. Needs the `spark` extra, on the driver and on every executor."""

from moraine.spark._source import Source

__all__ = ["Source"]
