"""Putting the same requests to each *side*: a release, with its index or under `--no-index`.

Each side has a process of its own, which first loads its kernels on a small synthetic society.
"""

import json
import os
import random
import re
import shutil
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
from common import Bench, Row
from measuring.session import Call, in_session
from pyarrow import parquet
from synthetic import day
from synthetic import society as synthetic

SIDES = ("index", "no-index", "previous", "previous-no-index")
INDEX_CALLS = {"index": {}, "index --tags all": {"tags": "all"}, "index --items all": {"items": "all"}}
SMALL = 6000  # the nodes of the society that loads the kernels

Turn = Iterable[tuple[str, Row]]


class Source(NamedTuple):
    """A network's input tables."""

    name: str
    files: Mapping[str, Path]


class Asked(NamedTuple):
    kind: str
    request: Row
    answers: dict[str, Row]  # by side


def written(bench: Bench, name: str, tables: Callable[[], Mapping[str, pa.Table]]) -> Source:
    folder = bench.scratch / name
    if not folder.exists():
        draft = folder.with_suffix(".draft")
        draft.mkdir(exist_ok=True)
        for role, table in tables().items():
            parquet.write_table(table, draft / f"{role}.parquet")
        draft.rename(folder)
    return Source(name, {path.stem: path for path in folder.glob("*.parquet")})


def society_of(bench: Bench, nodes: int) -> Source:
    return written(bench, f"society-{nodes}", lambda: synthetic.society(nodes))


def chooses_tags(request: Row) -> bool:
    return request["query"] in ("tags", "campaign")


def ask(
    bench: Bench, source: Source, turn: Callable[[], Turn], sides: list[str], purpose: str = "day"
) -> tuple[list[Asked], list[Row]]:
    """Every side's answers, and the rows about the disk. The previous release answers the last turns."""
    limits, disk = bench.day, []
    turns = [
        [Asked(kind, request, {}) for kind, request in turn() if re.search(limits.kinds, kind)]
        for _ in range(limits.turns)
    ]
    for side in sides if turns[0] else []:
        print(f"{source.name}: {side}", file=sys.stderr)
        release = "previous" if side.startswith("previous") else "this"
        own = [
            each
            for later, asked in zip(reversed(range(limits.turns)), turns, strict=True)
            for each in asked
            if release == "this"
            or later < (limits.peer_tag_turns if chooses_tags(each.request) else limits.peer_turns)
        ]
        python = bench.peers.get(release, sys.executable)
        options = {"threads": limits.threads, "no_index": side.endswith("no-index")}
        small, _ = _prepared(bench.scratch, society_of(bench, SMALL).name, release, python)
        prepared, built = _prepared(bench.scratch, source.name, release, python)
        copy, queries = _linked(prepared), {each.request["query"] for each in own}
        warming = [request for _, request in day.turn(SMALL, random.Random(0)) if request["query"] in queries]
        calls = [Call(_linked(small), "run", request | options) for request in warming]
        calls += [Call(copy, "run", each.request | options) for each in own]
        for each, answer in zip(own, in_session(python, calls)[len(warming) :], strict=True):
            if not refused(f"{each.kind} ({side})", answer):
                each.answers[side] = answer
        if not options["no_index"]:
            steps = {**built, "the requests": _added(prepared, copy)}
            disk += [{source.name: step, "release": release, **row} for step, row in steps.items()]
        shutil.rmtree(copy)
    asked = [each for own in turns for each in own]
    (bench.scratch / "answers").mkdir(exist_ok=True)
    lines = "".join(json.dumps(each._asdict()) + "\n" for each in asked)
    (bench.scratch / "answers" / f"{source.name}-{purpose}.jsonl").write_text(lines)
    return asked, disk


def back_to_back(bench: Bench, source: Source, asked: list[tuple[str, Row]]) -> dict[str, list[list[float]]]:
    """By kind: each request's CPU seconds with the index and without. They take turns to go first."""
    copy = _linked(_prepared(bench.scratch, source.name, "this", sys.executable)[0])
    pairs: dict[str, list[list[float]]] = {}
    for kind in dict(asked):
        requests = [request | {"threads": bench.day.threads} for own, request in asked if own == kind]
        order = [bool((at + side) % 2) for at in range(len(requests)) for side in (0, 1)]
        calls = [Call(copy, "run", requests[at // 2] | {"no_index": off}) for at, off in enumerate(order)]
        seconds = [answer["cpu_seconds"] for answer in in_session(sys.executable, calls)]
        # The first pair loads the kernels.
        pairs[kind] = [seconds[2 * at : 2 * at + 2][:: (-1) ** at] for at in range(1, len(requests))]
    shutil.rmtree(copy)
    return pairs


def refused(name: str, answer: Row) -> bool:
    if "error" in answer:
        print(f"{name} was refused: {answer['error']}", file=sys.stderr)
    return "error" in answer


@cache
def _prepared(scratch: Path, name: str, release: str, python: Path | str) -> tuple[Path, dict[str, Row]]:
    """The database, and what each `index` call prepared."""
    path, files = (
        scratch / f"{name}-{release}.reachdb",
        {each.stem: each for each in (scratch / name).iterdir()},
    )
    if not path.exists():
        in_session(python, [Call(path, "ingest", {**files, "prob": "column"})])
    steps = {
        step: options for step, options in INDEX_CALLS.items() if "items" in files or "items" not in options
    }
    reports = in_session(python, [Call(path, "index", options) for options in steps.values()])
    return path, {
        step: {
            "MB": report["bytes"] / 1e6,
            "partitions": report["partitions"],
            "CPU, s": report["cpu_seconds"],
        }
        | ({} if report["partitions_built"] else {"CPU, s": "was there"})
        for step, report in zip(steps, reports, strict=True)
    }


def _linked(database: Path) -> Path:
    """A copy that takes no room. A database replaces its files, and never writes into them."""
    copy = database.with_suffix(".copy")
    shutil.rmtree(copy, ignore_errors=True)
    return shutil.copytree(database, copy, copy_function=os.link, ignore=shutil.ignore_patterns("*.lock"))


def _added(prepared: Path, copy: Path) -> Row:
    new = [path for path in copy.rglob("*.arrow") if not (prepared / path.relative_to(copy)).exists()]
    return {"MB": sum(path.stat().st_size for path in new) / 1e6, "partitions": len(new), "CPU, s": ""}
