"""The questions that follow a first answer."""

from collections.abc import Iterator

from common import Bench, Row

from followups.blocking import block
from followups.questions import costs, fair, goal


def run(bench: Bench) -> Iterator[Row]:
    for section in (goal, fair, costs, block):
        yield from section(bench)
