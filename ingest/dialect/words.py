"""What a cell looks like: a number, a gap, or the name of a column."""

import re
from itertools import pairwise

from reachdb.ingest.readers.raw import Reading
from reachdb.ingest.readers.specs import END_PAIRS, SPECS, TableSpec, fold

MISSING = ("na", "n/a", "#n/a", "null", "none", "\\n", "<na>", "-", "unknown")
DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}")
_MOMENT = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d{4}|\d\d?/\d\d?/\d\d)([ T].*)?|\d\d?:\d\d(:[\d.]+)?"
)
_FRACTION = re.compile(r"-?\d[.,]\d*[1-9]\d*([eE]-\d+)?")
_YEAR = re.compile(r"19\d\d|20[0-3]\d")
NUMBER = re.compile("[-+\u2212]?[$€£]?[.,]?[0-9][0-9.,'\xa0\u202f]*([eE][-+]?[0-9]+)?\\s?[%€]?")
# Unix times, from seconds to nanoseconds, or dates such as 20240131.
_STAMP = re.compile(r"[3-9]\d{8}|[12]\d{9}(\d{3}){0,3}|(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{6})?")
_COLUMN_WORDS = re.compile(r"(follow(er|ee|ed|ing)|friend|trust(er|or|ee|ed)|parent|child|name|label)s?(id)?")


def is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell))


def nature(cells: list[str]) -> str:
    """What a column looks like: date, time (a Unix one), year, fraction, index, rising, number or word."""
    if cells and all(map(_MOMENT.fullmatch, cells)):
        return "date"
    if cells and all(_STAMP.fullmatch(cell.split(".")[0]) for cell in cells):
        return "time"
    if sum(bool(_FRACTION.fullmatch(cell)) for cell in cells) > len(cells) / 2:
        return "fraction"
    if not cells or not all(cell.isdecimal() and len(cell) < 20 for cell in cells):
        return "number" if cells and all(map(is_number, cells)) else "word"
    if all(map(_YEAR.fullmatch, cells)):
        return "year"
    if len(cells) > 1 and any(cells == [str(i + s) for i in range(len(cells))] for s in (0, 1)):
        return "index"
    rises = len(set(cells)) > 4 and all(int(one) <= int(other) for one, other in pairwise(cells))
    return "rising" if rises else "number"


def names_a_column(cell: str, reading: Reading) -> bool:
    name = fold(cell)
    roles = SPECS[reading.spec.name].roles
    known = any(name == role.name or name in role.synonyms for role in roles) or _COLUMN_WORDS.fullmatch(name)
    return len(name) > 1 and bool(known)


def names_the_table(cells: list[str], reading: Reading) -> bool:
    """Whether these cells, as a header, name every id column that the table needs."""
    folded = [fold(cell) for cell in cells]
    found = set(roles_by_name(folded, reading.spec, {}))
    found |= {
        role for role, (name, _) in reading.asked.items() if not name.isdecimal() and fold(name) in folded
    }
    needed = {role.name for role in reading.spec.roles if role.required and role.kind == "id"}
    return needed <= found and (not reading.spec.one_of or bool(found & set(reading.spec.one_of)))


def roles_by_name(folded: list[str], spec: TableSpec, taken: dict[str, int]) -> dict[str, int]:
    free = {name: i for i, name in reversed(list(enumerate(folded))) if i not in taken.values()}
    found: dict[str, int] = {}
    if spec.name == "edges" and not taken.keys() & {"source", "target"}:
        for source, target in END_PAIRS:
            if source in free and target in free:
                found = {"source": free.pop(source), "target": free.pop(target)}
                break
    for role in spec.roles:
        name = next((name for name in (role.name, *role.synonyms) if name in free), None)
        if name and role.name not in taken and role.name not in found:
            found[role.name] = free.pop(name)
    return found
