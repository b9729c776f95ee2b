"""Which two columns are the ends of the edges, where no name says so.

The first two usually are. But a column of times, years, fractions or row numbers is no end, and the true ends
name the same nodes. So each pair of columns is scored by the ids that the two share. The first pair stands
unless another clearly beats it. That one is taken only if the columns before it are explained, and otherwise
the user must choose.
"""

from itertools import combinations
from typing import NamedTuple

from reachdb.base.errors import InputError
from reachdb.ingest.dialect.plans import Column
from reachdb.ingest.readers.raw import Raw, Reading, shown
from reachdb.sql.interrupts import fetch

_MOST_COLUMNS, _FIRST_ROWS = 12, 2048
_NEVER_IDS = ("date", "fraction")
_RARELY_IDS = ("time", "year")
_MAYBE_IDS = ("index", "rising")
_CLEAR_LEAD = 1.5  # times the score of the first pair
_BY_CHANCE = 3  # the score that small numbers may reach, though they name different things
_BY_CHANCE_APART = 0.9  # the same, after a first column that rises, and shares nothing with the second


class Pair(NamedTuple):
    score: float  # the values that both columns hold, times their share of those that either holds
    source: Column
    target: Column

    def __str__(self) -> str:
        one, other = (shown(end.header or next(iter(end.cells), "")) for end in self[1:])
        return (
            f"--column source={self.source.number} --column target={self.target.number} for {one} and {other}"
        )


def choose_ends(raw: Raw, reading: Reading, free: list[Column]) -> list[Column]:
    """The ends among the candidates `free`, or fewer than two columns if the table has none."""
    _check_notation(raw, free)
    columns = [column for column in free if column.nature not in _NEVER_IDS][:_MOST_COLUMNS]
    if len(columns) < 2:  # ids such as 1.1 and 1.2 are possible, but an edge from a date to a node is not
        return [] if [column.nature for column in free[:2]].count("date") == 1 else free[:2]
    if columns == free[:2]:
        return columns
    start = f"(FROM {raw.sql} LIMIT {_FIRST_ROWS})"
    lead, rival = _weigh(raw, _pairs(reading, columns, start))
    if rival and reading.row(f"SELECT count(*) FROM {start}")[0] == _FIRST_ROWS:
        if _meets_weights(lead, rival):
            return [lead.source, lead.target]
        lead, rival = _weigh(raw, _pairs(reading, columns, raw.sql))
    if rival:
        words = not raw.names and all(column.nature == "word" for column in free)
        raise InputError(
            f"It is not clear which columns of {raw.label} are the ends of its edges. "
            f"Give {lead}, or {rival}.{' Quote any id that holds a blank.' * words}"
        )
    return [lead.source, lead.target]


def _meets_weights(lead: Pair, rival: Pair) -> bool:
    """A long file sorted by source starts with small ids, which it shares with its few weights."""
    rising = (lead.source.nature, lead.target.nature) == ("rising", "number")
    return (
        rising and rival.source == lead.source and len({*lead.target.cells}) > 3 * len({*rival.target.cells})
    )


def _weigh(raw: Raw, pairs: list[Pair]) -> tuple[Pair, Pair | None]:
    """The pair that leads, and a rival if that is likely too."""
    explained = {end for end in {end for pair in pairs for end in pair[1:]} if _is_explained(end, pairs)}
    others = [pair for pair in pairs if explained.isdisjoint(pair[1:])]
    lead, best = (others or pairs)[0], max(others or pairs, key=lambda pair: pair.score)
    if lead != pairs[0] and not lead.score:
        return pairs[0], best
    chance = _chance(lead, best)
    if best.score > _CLEAR_LEAD * lead.score + chance:
        return lead, best
    plain = [pair for pair in others if not {end.nature for end in pair[1:]} & {*_RARELY_IDS, "index"}]
    likely = [pair for pair in plain if pair.score > max(chance, lead.score / _CLEAR_LEAD)]
    if likely and lead not in plain:  # two times, or a row number and an id, may share much too
        return lead, likely[0]
    numbered, faint = lead.source.nature == "index", [pair for pair in plain if pair.score >= 1]
    if faint and (numbered or (not lead.score and lead.source not in faint[0])):
        doubt = "only number the rows" if numbered else "be no end, as it shares no id with the next"
        raw.warn(f"{lead.source} may {doubt}. If so, give {faint[0]}.")
    return lead, None


def _chance(lead: Pair, rival: Pair) -> float:
    """What the rival may score and still be no better. Words and long numbers are not shared by luck."""
    unlike = (lead.source.nature == "word") != (lead.target.nature == "word") and not lead.score
    if unlike or rival.source.nature == "word" or all(len(cell) > 2 for cell in rival.source.cells):
        return 0
    first = [(len(cell), cell) for cell in lead.source.cells]
    apart = not lead.score and lead.source != rival.source and first == sorted(first) and len({*first}) > 1
    return _BY_CHANCE_APART if apart else _BY_CHANCE


def _is_explained(column: Column, pairs: list[Pair]) -> bool:
    """Whether a column looks like something else, and hardly shares its values."""
    own = max(pair.score for pair in pairs if column in pair)
    rest = max((pair.score for pair in pairs if column not in pair), default=0)
    if column.nature in _RARELY_IDS:
        return not own
    return column.nature in _MAYBE_IDS and rest > 3 * (own + _BY_CHANCE)


def _pairs(reading: Reading, columns: list[Column], rows: str) -> list[Pair]:
    """Each value gets a mask of the columns that hold it."""
    cells = ", ".join(f"trim({column.sql}::VARCHAR)" for column in columns)
    bits = [1 << at for at in range(len(columns))]
    masks = fetch(
        reading.con,
        f"SELECT mask, count(*) FROM (SELECT bit_or(bit) AS mask FROM (SELECT unnest([{cells}]) AS cell, "
        f"unnest({bits}) AS bit FROM {rows}) WHERE cell <> '' GROUP BY cell) GROUP BY mask",
    )
    pairs = []
    for (one, source), (other, target) in combinations(zip(bits, columns, strict=True), 2):
        both = sum(count for mask, count in masks if mask & one and mask & other)
        either = sum(count for mask, count in masks if mask & (one | other))
        pairs.append(Pair(both * both / max(either, 1), source, target))
    return pairs


def _check_notation(raw: Raw, free: list[Column]) -> None:
    """Refuse notations that only look like a table."""
    if free and free[0].holds(r"[(\[]+\d+|\d+:"):
        raise InputError(
            f"{raw.label} has ids such as {shown(min(free[0].cells))}. Give one row for each edge, with no "
            "brackets; or --shape adjacency; or keep them with --column source=1 --column target=2."
        )
    if (
        free[2:]
        and "p" in free[0].cells
        and free[0].holds("[pcae]")
        and any(map(str.isdecimal, free[1].cells))
    ):
        raise InputError(
            f"{raw.label} looks like a DIMACS file. Pass the lines down to 'p' with --skip, "
            "and give --column source=2 --column target=3."
        )
