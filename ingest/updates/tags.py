"""A small update's tags. Rows call a tag by a number that stays, while the table keeps its order of names."""

import numpy as np
import pyarrow as pa

from reachdb.base.arrays import Array, fingerprint
from reachdb.ingest.updates.log import Log
from reachdb.ingest.workspace import Workspace
from reachdb.store.arrayfile import Meter, arrow_view, numpy_view, text_array
from reachdb.store.changes.layers import taken, values
from reachdb.store.names import plain_integer


class Tags:
    def __init__(self, work: Workspace) -> None:
        self._work, self._table = work, work.base.layer("tags") if work.base.has("tags") else None
        self._numbers: dict[str, int] = {}
        if self._table:
            names = self._table["tag"].cast(pa.string()).to_pylist()
            self._numbers = dict(zip(names, values(self._table, "_number").tolist(), strict=True))

    def numbers(self, names: pa.ChunkedArray) -> Array:
        """New tags get the next numbers."""
        coded, known = names.cast(pa.string()).combine_chunks().dictionary_encode(), self._numbers
        texts = coded.dictionary.to_pylist()
        new = [text for text in texts if text not in known]
        known |= {text: number for number, text in enumerate(new, max(known.values(), default=-1) + 1)}
        return np.array([known[text] for text in texts], np.int32)[numpy_view(coded.indices)]

    def name(self, number: int) -> int | str:
        text = next(text for text, own in self._numbers.items() if own == number)
        return int(text) if None not in map(plain_integer, self._numbers) else text

    def publish(self) -> None:
        """Make the table `tag_numbers`, with a row for each number."""
        names = {number: text for text, number in self._numbers.items()}
        numbers = np.arange(max(names, default=-1) + 1)
        texts = text_array([names.get(number, "") for number in numbers.tolist()])
        with self._work.registered(pa.table({"tag": texts, "number": arrow_view(numbers)})) as table:
            self._work.rows(f"CREATE TEMP TABLE tag_numbers AS FROM {table}")

    def of(self, rows: pa.Table) -> Array:
        """Each row's tag, or 0 if there are none."""
        return values(rows, "tag") if self._table else np.zeros(len(rows), np.int32)

    def store(self, before: Array, after: Array, changed: Array, log: Log) -> None:
        """Given the tag of each of the touched targets' rows, and of each that changed."""
        work, table = self._work, self._table
        if not table:
            return
        names, numbers = list(self._numbers), np.array(list(self._numbers.values()), np.int32)
        pairs, first, last = np.zeros((3, len(names)), np.int64)
        prints = table["fingerprint"].to_pylist()
        if "pairs" in table.column_names:
            for column, name in (pairs, "pairs"), (first, "first_pairs"), (last, "changed"):
                column[: len(table)] = values(table, name)
        else:
            pairs[: len(table)] = np.diff(
                Meter().reader(work.base.stored_arrays("tag_graph")).slice("offsets")
            )
            first[:] = pairs
            firsts = dict(zip(reversed(prints), reversed(names[: len(table)]), strict=True))
            # From now on a fingerprint follows one tag, so tags whose arcs were the same cannot share it.
            prints = [
                each if firsts[each] == name else fingerprint(each, name)
                for each, name in zip(prints, names, strict=False)
            ]
        prints += [fingerprint(name, log.origin) for name in names[len(table) :]]
        size = int(numbers.max()) + 1
        pairs += (np.bincount(after, minlength=size) - np.bincount(before, minlength=size))[numbers]
        last[log.settles | np.isin(numbers, changed)] = log.change
        columns = {"_number": arrow_view(numbers), "tag": table["tag"], "fingerprint": text_array(prints)}
        columns |= {"pairs": arrow_view(pairs), "first_pairs": arrow_view(first), "changed": arrow_view(last)}
        if pairs[: len(table)].all() and not pairs[len(table) :].any():
            kept = {name: column[: len(table)] for name, column in columns.items()}
            work.commit.put_table("tags", pa.table(kept))
            return
        integers = [plain_integer(name) for name in names]
        order = sorted(np.flatnonzero(pairs), key=lambda at: (integers[at] is None, integers[at], names[at]))
        table = taken(pa.table(columns | {"tag": text_array(names)}), np.array(order))
        if all(integers[at] is not None for at in order):
            table = table.set_column(1, "tag", table["tag"].cast(pa.int64()))
        work.facts["tags"] = len(table)
        work.put("tags", table)
