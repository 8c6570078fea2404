"""Adds the words in one table's values to the totals in another: spark-submit word_count.py HOST USER FROM TO"""

import os
import sys

from pyspark.sql import SparkSession, functions

from moraine import Client, Proxy, iterators
from moraine.spark import Source


def count_words(spark: SparkSession, proxy: Proxy, documents: str, totals: str) -> None:
    with Client(proxy) as client:
        client.tables.create(totals, iterators=[iterators.summing(["count"])], exist_ok=True)
    source = Source(spark, proxy)
    texts = source.read(documents, schema="value string")
    words = texts.select(functions.explode(functions.split("value", r"\s+")).alias("row")).where("row != ''")
    counts = words.groupBy("row").count().selectExpr("row", "'count' as family", "string(count) as value")
    # A task that ran twice would add its counts twice.
    source.write(counts, totals, on_retry="fail")


if __name__ == "__main__":
    host, user, documents, totals = sys.argv[1:]
    proxy = Proxy(host, user=user, password=os.environ["MORAINE_PASSWORD"])
    count_words(SparkSession.builder.getOrCreate(), proxy, documents, totals)
