"""`seeds -k 50` and its sampler, beside the best peer of each regime."""

from collections.abc import Iterator

from common import Bench, Row

from seeds.giant import giant
from seeds.subsim import dense, unequal, weighted_cascade


def run(bench: Bench) -> Iterator[Row]:
    for section in (weighted_cascade, unequal, dense, giant):
        yield from section(bench)
