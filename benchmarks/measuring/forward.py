"""What answers are worth, by plain forward simulation of independent cascades on the input tables.

It shares no code with reachdb. An arc's coin depends on the run, the wave and the arc alone, so two answers
meet the same worlds, and their ratio is known more closely than either's value.
"""

import time
import zlib
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import duckdb
import numba
import numpy as np
import pyarrow as pa
from common import Row

_BATCHES = 24
_KEPT_MESSAGES = 10


class Simulated(NamedTuple):
    """For `allocate`, the worth is the budgets' sum less the regret."""

    value: float
    worth: float
    resampled: np.ndarray  # the worth without each batch of runs in turn


def standard_error(resampled: np.ndarray) -> float:
    """The jackknife's."""
    return float(resampled.std() * np.sqrt(len(resampled) - 1))


class Network:
    """`edges` has a source, target, tag and prob. Ids are integers. No item has clicks or its own gamma."""

    def __init__(self, tables: Mapping[str, pa.Table]) -> None:
        edges = tables["edges"]
        ends = [edges[end].to_numpy() for end in ("source", "target")]
        self._nodes = (tables.get("nodes") or pa.table({"node": np.unique(np.r_[*ends])})).sort_by("node")
        self.ids = self._nodes["node"].to_numpy()
        sources, targets = map(self._numbers, ends)
        keys = sources * len(self.ids) + targets
        order = np.argsort(keys)
        is_first = np.diff(keys[order], prepend=-1) > 0
        self._rows = np.append(np.flatnonzero(is_first), len(order))  # each arc's range of rows
        self._sources, self._targets = (end[order[is_first]].astype(np.int32) for end in (sources, targets))
        self._offsets = np.searchsorted(self._sources, np.arange(len(self.ids) + 1))
        tags = edges["tag"].combine_chunks().dictionary_encode()
        self.tags, self._row_tags = tags.dictionary.to_pylist(), tags.indices.to_numpy()[order]
        self._row_probs = edges["prob"].to_numpy()[order]
        self._items = {row["item"]: row for row in tables.get("items", pa.table({})).to_pylist()}
        self._mixes: dict[str, dict[str, float]] = defaultdict(dict)
        for row in tables.get("item_tags", pa.table({})).to_pylist():
            self._mixes[row["item"]][row["tag"]] = row["weight"]
        self._messages: dict[object, np.ndarray] = {}

    def neighbours(self, count: int, rng: np.random.Generator) -> list[int]:
        """The first nodes of a breadth-first search along the arcs, from a random start."""
        found: list[int] = []
        while len(found) < count:
            found = [int(rng.integers(len(self.ids)))]
            seen = set(found)
            for node in found:
                onward = self._targets[self._offsets[node] : self._offsets[node + 1]].tolist()
                found += [end for end in onward if end not in seen]
                seen.update(onward)
                if len(found) >= count:
                    break
        return self.ids[found[:count]].tolist()

    def simulate(self, request: Row, answers: Sequence[Row], seconds: float) -> list[Simulated]:
        """Answers to one request, each for about this long, on the same worlds."""
        weights = self._weights(request)
        plays = [self._player(request, answer, weights) for answer in answers]
        runs, taken = 1, 0.0
        plays[0](range(1))
        while taken < seconds / _BATCHES / 8:
            runs, started = 2 * runs, time.process_time()
            plays[0](range(runs))
            taken = time.process_time() - started
        runs = max(1, int(runs * seconds / _BATCHES / taken))
        batches = [range(runs * at, runs * (at + 1)) for at in range(_BATCHES)]
        return [self._summary(request, np.array(list(map(play, batches))) / runs) for play in plays]

    def _summary(self, request: Row, means: np.ndarray) -> Simulated:
        """`means` has a row for each batch, and a column for each item, or just one."""
        parts = np.vstack([means.mean(0), (means.sum(0) - means) / (len(means) - 1)])
        values = worths = parts.sum(1)
        if request["query"] == "allocate":
            budgets = np.array([self._items[item]["budget"] for item in request["items"]])
            values = np.abs(parts - budgets).sum(1)
            worths = budgets.sum() - values
        return Simulated(float(values[0]), float(worths[0]), worths[1:])

    def _numbers(self, ids: Sequence[int] | np.ndarray) -> np.ndarray:
        dense = self.ids[0] == 0 and self.ids[-1] == len(self.ids) - 1
        return np.asarray(ids, np.int64) if dense else np.searchsorted(self.ids, np.asarray(ids, np.int64))

    def _weights(self, request: Row) -> np.ndarray:
        weights = np.ones(len(self.ids))
        if "where" in request:
            weights[:] = (
                duckdb.from_arrow(self._nodes).select(f"({request['where']}) AS met").fetchnumpy()["met"]
            )
        if "targets" in request:
            weights[:] = np.isin(self.ids, request["targets"])
        return weights * self._nodes[request["weight"]].to_numpy() if "weight" in request else weights

    def _probs(self, tags: Sequence[str] | None, item: str | None) -> np.ndarray:
        key = tags and tuple(sorted(tags)), item
        if key not in self._messages:
            mix = self._mixes.get(item or "")
            shares = mix or dict.fromkeys(self.tags if tags is None else tags, 1.0)
            of_tags = np.array([shares.get(tag, 0.0) for tag in self.tags])
            probs = _merge(self._rows, self._row_tags, self._row_probs, of_tags, bool(mix))
            if item and (leaning := self._items[item]["leaning"]) is not None:
                fading = np.exp(-np.abs(self._nodes["leaning"].to_numpy() - leaning)).astype(np.float32)
                probs *= np.minimum(fading[self._sources], fading[self._targets])
            if len(self._messages) == _KEPT_MESSAGES:
                del self._messages[next(iter(self._messages))]
            self._messages[key] = probs
        return self._messages[key]

    def _player(self, request: Row, answer: Row, weights: np.ndarray) -> Callable[[range], list[float]]:
        """A function that gives the total of some runs: for each item, if items earn apart."""
        query, count = request["query"], len(self.ids)
        label = "round" if query == "rounds" else "item"
        waves = {name: [] for name in request.get("items", [])}
        for pair in answer.get("assignments", []):
            waves.setdefault(pair[label], []).append(pair["node"])
        waves = waves or {"": answer.get("seeds", request.get("seeds"))}
        tags = answer["tags"] if "r" in request else request.get("tags")
        probs = {
            name: self._probs(tags, name if "items" in request else request.get("item")) for name in waves
        }
        seeds = {name: self._numbers(nodes) for name, nodes in waves.items()}
        graph, counted = (self._offsets, self._targets), weights > 0

        def play(runs: range) -> list[float]:
            reached = {
                name: _cascades(*graph, probs[name], seeds[name], counted, _key(name), runs.start, runs.stop)
                for name in waves
            }
            if query == "diversify":
                return [self._diversity(reached, weights)]
            if query == "rounds":
                return [weights[_distinct(reached) % count].sum()]
            prices = {name: self._items[name]["cpe"] if name else 1 for name in waves}
            return [prices[name] * weights[visits % count].sum() for name, visits in reached.items()]

        return play

    def _diversity(self, reached: Mapping[str, np.ndarray], weights: np.ndarray) -> float:
        """From left to right, a story at x between the seen leanings lo and hi gains (x - lo)(hi - x) / 2."""
        visits, total = _distinct(reached), 0.0
        nodes, last = visits % len(self.ids), np.full(len(visits), -1.0)
        for story in sorted(reached, key=lambda name: self._items[name]["leaning"]):
            leaning, at = self._items[story]["leaning"], np.searchsorted(visits, reached[story])
            own = self._nodes["leaning"].to_numpy()[nodes[at]]
            low, high = (
                np.maximum(last[at], np.where(own <= leaning, own, -1)),
                np.where(own > leaning, own, 1),
            )
            total += weights[nodes[at]] @ ((leaning - low) * (high - leaning)) / 2
            last[at] = leaning
        return total


def _key(wave: object) -> int:
    return zlib.crc32(str(wave).encode())


def _distinct(reached: Mapping[str, np.ndarray]) -> np.ndarray:
    visits = np.sort(np.concatenate(list(reached.values())))
    return visits[np.diff(visits, prepend=-1) > 0]


@numba.njit
def _merge(
    rows: np.ndarray, tags: np.ndarray, probs: np.ndarray, shares: np.ndarray, mixed: bool
) -> np.ndarray:
    """Each arc's probability: its rows' weighted sum if `mixed`, or else the chance that any row passes."""
    merged = np.zeros(len(rows) - 1, np.float32)
    for arc in range(len(merged)):
        for row in range(rows[arc], rows[arc + 1]):
            merged[arc] += shares[tags[row]] * probs[row] * (1 if mixed else 1 - merged[arc])
    return merged


@numba.njit
def _splitmix(stream: np.uint64, position: int) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits = stream + np.uint64(position + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)


@numba.njit
def _cascades(
    offsets: np.ndarray,
    targets: np.ndarray,
    probs: np.ndarray,
    seeds: np.ndarray,
    counted: np.ndarray,
    key: int,
    first: int,
    stop: int,
) -> np.ndarray:
    """The counted nodes that each run reaches, as run * the number of nodes + node."""
    count, visits = len(counted), []
    active, queue = np.zeros(count, np.bool_), np.empty(count, np.int64)
    for run in range(first, stop):
        stream, done, size = _splitmix(np.uint64(key), run), 0, len(seeds)
        queue[:size], active[seeds] = seeds, True
        while done < size:
            for arc in range(offsets[queue[done]], offsets[queue[done] + 1]):
                coin = np.int64(_splitmix(stream, arc) >> np.uint64(32)) / 2**32
                if coin < probs[arc] and not active[targets[arc]]:
                    queue[size], active[targets[arc]] = targets[arc], True
                    size += 1
            done += 1
        for node in queue[:size]:
            active[node] = False
            if counted[node]:
                visits.append(run * count + node)
    return np.array(visits)
