"""The options of `learn`, declared once. Nothing heavy is imported here."""

from dataclasses import dataclass

from reachdb.base.options import integer, option


@dataclass(frozen=True)
class LearnRequest:
    dimensions: int = option(integer(1, 256), "The length of each vector.", 16)
    epochs: int = option(integer(1, 100_000), "The most passes over the ratings.", 300)
    random_seed: int = option(integer(0), "Selects the held-out ratings and the starting vectors.", 0)
    threads: int | None = option(integer(1, 1024), "Threads to use. Default: one for each core.")
