"""The first line "n m" of research code's edge lists: the numbers of nodes and edges, or else an edge."""

import re
from dataclasses import replace
from typing import NamedTuple

from reachdb.base.errors import InputError
from reachdb.ingest.dialect.body import Body
from reachdb.ingest.formats.networks.graph import numbered_nodes
from reachdb.ingest.readers import limits
from reachdb.ingest.readers.raw import Raw, Reading

NEARLY = 0.1
FEW = 5  # so few edges may bear out a first edge by chance


class Found(NamedTuple):
    """What the lines below the first hold. `least` and `most` are those of the ids that are integers."""

    edges: int
    nodes: int
    least: int
    most: int

    def has(self, n: int, m: int) -> bool:
        return m == self.edges > 0 and (n == self.nodes or self.first_number(n) is not None)

    def first_number(self, n: int) -> int | None:
        """0 or 1, if the ids run from there to the n-th."""
        return next((first for first in (0, 1) if first <= self.least and self.most == n - 1 + first), None)

    def nearly_has(self, n: int, m: int) -> bool:
        numbered = 0 <= self.most <= n <= self.most * (2 if m == self.edges else 1 + NEARLY)
        return _near(m, self.edges) and (numbered or abs(n - self.nodes) <= max(NEARLY * n, 1))


def _near(m: int, edges: int) -> bool:
    """A file may list each of its m edges both ways."""
    return abs(m - edges) <= max(NEARLY * m, 1) or abs(2 * m - edges) <= 1


def without_sizes(raw: Raw, body: Body, first: list[str], reading: Reading) -> Raw:
    """Leave out a first line that gives the numbers of nodes and edges, if the rest bears it out."""
    skipped = body.layout.above  # already, for being narrower than the rows
    sizes = skipped[-1][1] if skipped and skipped[-1][1][0].isdecimal() else first
    if len(sizes) != 2 or not all(re.fullmatch("[0-9]{1,12}", size) for size in sizes) or len(raw.types) < 2:
        return raw
    (n, m), certain = map(int, sizes), sizes is not first
    if not certain and body.lines > 1000 and not _near(m, body.lines - 1):
        return raw
    place = raw.place
    rest = (
        raw if certain else replace(raw, sql=f"(FROM {raw.sql} OFFSET 1)", place=lambda row: place(row + 1))
    )
    found = Found(
        *reading.row(
            "SELECT count(*) // 2, count(DISTINCT id), coalesce(min(number), -1), coalesce(max(number), -1) "
            f"FROM (SELECT unnest([c0, c1]) AS id, try_cast(id AS BIGINT) AS number FROM {rest.sql})"
        )
    )
    exact, few = found.has(n, m), found.edges < FEW
    said = f"the first line, '{n} {m}', for the numbers of nodes and edges"
    customary = body.dialect.delimiter in " \t"
    if not certain and not ((exact and customary) or (not few and (exact or found.nearly_has(n, m)))):
        if exact or (customary and found.edges > 1 and n >= found.nodes and found.nearly_has(n, m)):
            raw.warnings.append(f"{raw.label}: did not take {said}. If it is no edge, give --skip 1.")
        return raw
    if certain and not (exact or found.nearly_has(n, m) or (n >= found.nodes and _near(m, found.edges))):
        raise InputError(
            f"{raw.label} starts with '{n} {m}', which is too short for a row, and does not count its "
            f"{found.nodes:,} nodes and {found.edges:,} edges. Mend that line, or pass it with --skip 1."
        )
    rest.notes = [f"took {said}"]
    if not exact or (few and not certain):
        rest.warnings.append(
            f"{raw.label}: took {said}, and found {found.nodes:,} and {found.edges:,} below it. "
            "If it is an edge, give --header no."
        )
    start = found.first_number(n)
    if exact and n > found.nodes and start is not None and (found.least == 0 or start == 1):
        limits.check_declared(raw.label, n, m)
        rest.nodes = numbered_nodes(raw.label, start, n)
    return rest
