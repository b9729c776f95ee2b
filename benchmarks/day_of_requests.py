"""Requests that nobody has made before: their time with and without the index, and their answers' worth.

| section | asks |
|---|---|
| `society` | An analyst's day (synthetic/day.py) on the synthetic society, and what it does to the disk. |
| `real` | Last.fm and Twitter, for a new neighbourhood each time. |
| `locality` | 5,000 neighbours in the society, in one of a tenth of its size, and in ten copies of that. |
| `hard` | The cases of tests/hard.py, within 600 MB. |

`--peer previous=PYTHON` names the interpreter of another release, to run beside this one. Times are the
medians of a kind's CPU times, and two sides are compared on the requests that both answered.

A network is ingested once, as SCRATCH/NAME-RELEASE.reachdb, where RELEASE is `this` or `previous`. A database
that is already there, or a link to one, is used instead. The three `index` calls then prepare it. Requests go
to a copy of hard links, so that every run meets the same index. All answers are kept in SCRATCH/answers.
"""

import random
import re
import runpy
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
from common import Bench, Row
from measuring.forward import Network
from measuring.session import Call, in_session
from measuring.sides import (
    SIDES,
    Source,
    Turn,
    ask,
    keep_answers,
    refused,
    side,
    society_of,
    turns_of,
    written,
)
from measuring.tables import by_kind, half_width, median_ms, quality, times
from pyarrow import csv, parquet
from synthetic import day

# The A of `counts:A`, and the size of an audience.
REAL = {"lastfm": (3000, 500), "twitter": (5, 3000)}
NEIGHBOURS, COPIES = 5000, 10


def run(bench: Bench) -> Iterator[Row]:
    for section in (society, real, locality, hard):
        yield from section(bench)


def society(bench: Bench) -> Iterator[Row]:
    rng = random.Random(bench.day.seed)
    yield from _day(bench, society_of(bench, bench.day.nodes), lambda: day.turn(bench.day.nodes, rng))


def real(bench: Bench) -> Iterator[Row]:
    for name, (scale, size) in REAL.items():
        source = written(bench, name, partial(_counted, bench.data / name, scale))
        network, rng = _network(source), np.random.default_rng(bench.day.seed)
        counts = Counter(parquet.read_table(source.files["edges"])["tag"].to_pylist())
        common = [tag for tag, _ in counts.most_common(30)]
        yield from _day(
            bench, source, partial(_local_turn, partial(network.neighbours, size, rng), common, rng)
        )


def locality(bench: Bench) -> Iterator[Row]:
    """An audience is the residents of adjoining cities, or the start of a breadth-first search.

    The larger society also has larger cascades, and more cities for a search to stray into. Copies of the
    small one side by side differ from it only in size, and get the very same requests.
    """
    small, large = (society_of(bench, nodes) for nodes in (bench.day.nodes // COPIES, bench.day.nodes))
    copies = written(bench, f"{small.name}-copies", partial(_side_by_side, small))
    sources = {"small": small, "large": large, f"{COPIES} small": copies}
    asked = [[*chain(*turns_of(bench, _neighbourly(each, bench.day.seed)))] for each in (small, large, small)]
    with ExitStack() as stack:
        answering = [
            stack.enter_context(side(bench, source, "index", own, []))
            for source, own in zip(sources.values(), asked, strict=True)
        ]
        for requests in zip(*asked, strict=True):
            for answer, each in zip(answering, requests, strict=True):
                answer(each)
    for source, own in zip(sources.values(), asked, strict=True):
        keep_answers(bench, f"{source.name}-locality", own)
    for kind in by_kind(asked[0]):
        ms = {name: median_ms(by_kind(own)[kind], "index") for name, own in zip(sources, asked, strict=True)}
        yield (
            {f"{NEIGHBOURS:,} targets": kind}
            | {f"{name}, ms": each for name, each in ms.items()}
            | {f"{name} / small": each / ms["small"] for name, each in ms.items() if name != "small"}
        )


def hard(bench: Bench) -> Iterator[Row]:
    """Each case in a process of its own. The timed request is its second, on samples that are all new."""
    cases = runpy.run_path(str(Path(__file__).parent.parent / "tests" / "hard.py"))["cases"]
    for case in cases(bench.day.seed):
        if not re.search(bench.day.kinds, f"{case.request['query']}, {case.name}"):
            continue
        tables = {name: pa.table(columns) for name, columns in case.tables.items()}
        path = bench.fresh("hard", edges=pa.concat_tables(case.edges), prob="column", **tables).path
        request = case.request | {"memory": "600MB", "threads": bench.day.threads}
        in_session(
            sys.executable, [Call(path, "run", request | {"random_seed": 2})]
        )  # it may have to compile
        calls = [Call(path, "run", request | {"random_seed": seed}) for seed in (1, 0)]
        answer = in_session(sys.executable, calls)[1]
        failed = refused(case.name, answer)
        yield {
            "--memory 600MB": case.name,
            "CPU, s": answer["cpu_seconds"],
            "peak, MB": answer["peak_mb"],
            "% of the best": "refused" if failed else 100 * float(case.worth(answer) / case.best),
            "ratio": answer.get("ratio") or "",
            "interval, ± % of the value": "" if failed else half_width(answer),
        }


def _day(bench: Bench, source: Source, turn: Callable[[], Turn]) -> Iterator[Row]:
    turns = turns_of(bench, turn)
    if not (asked := [*chain(*turns)]):
        return
    disk = ask(bench, source, turns, _sides(bench))
    keep_answers(bench, f"{source.name}-day", asked)
    yield from times(source, asked)
    yield from disk
    if bench.day.simulation:
        yield from quality(bench, source, _network(source), asked)


def _counted(folder: Path, scale: float) -> dict[str, pa.Table]:
    rows = csv.read_csv(folder / "edge_tags.csv.gz")
    probs = pa.array(-np.expm1(-rows["count"].to_numpy() / scale))
    return {"edges": rows.drop_columns("count").append_column("prob", probs)}


def _side_by_side(source: Source) -> dict[str, pa.Table]:
    """The edges, several times over. The first copy keeps its ids."""
    edges, count = (
        parquet.read_table(source.files["edges"]),
        parquet.read_metadata(source.files["nodes"]).num_rows,
    )
    columns = {name: edges[name] for name in edges.column_names}
    copies = [
        pa.table(columns | {end: edges[end].to_numpy() + at * count for end in ("source", "target")})
        for at in range(COPIES)
    ]
    return {"edges": pa.concat_tables(copies), "nodes": pa.table({"node": np.arange(COPIES * count)})}


def _network(source: Source) -> Network:
    return Network({role: parquet.read_table(path) for role, path in source.files.items()})


def _local_turn(audience: Callable[[], list[int]], tags: list[str], rng: np.random.Generator) -> Turn:
    def request(query: str, **options: object) -> Row:
        targets = audience()
        seeds = {"seeds": rng.choice(targets, 20, False).tolist()} if query in ("spread", "tags") else {}
        return {"query": query, "targets": targets, **seeds, **options}

    def three() -> list[str]:
        return [tags[at] for at in rng.choice(len(tags), 3, False)]

    yield "seeds", request("seeds", k=int(rng.integers(10, 31)))
    yield "seeds, three tags", request("seeds", k=int(rng.integers(10, 31)), tags=three())
    yield "spread", request("spread")
    yield "spread, three tags", request("spread", tags=three())
    yield "rounds", request("rounds", k=5, rounds=3)
    yield "tags", request("tags", r=3)
    yield "campaign", request("campaign", k=10, r=3)


def _neighbourly(source: Source, seed: int) -> Callable[[], Turn]:
    network, rng = _network(source), np.random.default_rng(seed)
    by_city = parquet.read_table(source.files["nodes"]).sort_by("city")["node"].to_numpy()
    size = min(NEIGHBOURS, len(by_city) // 2)
    audiences = {
        "residents": lambda: by_city[rng.integers(len(by_city) - size) :][:size].tolist(),
        "breadth-first": lambda: network.neighbours(size, rng),
    }
    return lambda: [
        (f"{kind} ({name})", request)
        for name, audience in audiences.items()
        for kind, request in _local_turn(audience, day.TAGS[:30], rng)
    ]


def _sides(bench: Bench) -> list[str]:
    sides = bench.day.sides.split(",")
    if unknown := set(sides) - set(SIDES):
        sys.exit(f"Unknown side {unknown.pop()!r}. There are: {', '.join(SIDES)}.")
    return [name for name in sides if "previous" in bench.peers or not name.startswith("previous")]
