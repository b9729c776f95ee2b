"""Putting the same requests to each *side*: a release, with its index or under `--no-index`.

Each side has a process of its own, which first loads its kernels on a small synthetic society. The sides of
one release take turns, so that a slow minute of the machine slows them alike.
"""

import json
import os
import random
import re
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
from common import Bench, Row
from measuring.session import Call, in_session, session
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


def turns_of(bench: Bench, turn: Callable[[], Turn]) -> list[list[Asked]]:
    return [
        [Asked(kind, request, {}) for kind, request in turn() if re.search(bench.day.kinds, kind)]
        for _ in range(bench.day.turns)
    ]


def ask(bench: Bench, source: Source, turns: list[list[Asked]], sides: list[str]) -> list[Row]:
    """Fill in the answers, and return the rows about the disk. The previous release has the last turns."""
    limits, disk = bench.day, list[Row]()
    for release, names in groupby(sorted(sides, key=SIDES.index), _release):
        own = [
            each
            for later, asked in zip(reversed(range(limits.turns)), turns, strict=True)
            for each in asked
            if release == "this"
            or later < (limits.peer_tag_turns if chooses_tags(each.request) else limits.peer_turns)
        ]
        with ExitStack() as stack:
            answering = [stack.enter_context(side(bench, source, name, own, disk)) for name in names]
            for at, each in enumerate(own):
                for answer in answering[:: (-1) ** at]:
                    answer(each)
    return disk


@contextmanager
def side(
    bench: Bench, source: Source, name: str, asked: list[Asked], disk: list[Row]
) -> Iterator[Callable[[Asked], None]]:
    """A function that fills in this side's answer. At the end, `disk` gets the side's rows."""
    print(f"{source.name}: {name}", file=sys.stderr)
    release, queries = _release(name), {each.request["query"] for each in asked}
    python = bench.peers.get(release, sys.executable)
    options = {"threads": bench.day.threads, "no_index": name.endswith("no-index")}
    small = _linked(_prepared(bench.scratch, society_of(bench, SMALL).name, release, python)[0], name)
    prepared, built = _prepared(bench.scratch, source.name, release, python)
    with session(python) as result:
        for _, request in day.turn(SMALL, random.Random(0)):
            if request["query"] in queries:
                result(Call(small, "run", request | options))
        copy = _linked(prepared, name)

        def answer(each: Asked) -> None:
            if not refused(
                f"{each.kind} ({name})", found := result(Call(copy, "run", each.request | options))
            ):
                each.answers[name] = found

        yield answer
    if not options["no_index"]:
        steps = {**built, "the requests": _added(prepared, copy)}
        disk += [{source.name: step, "release": release, **row} for step, row in steps.items()]
    shutil.rmtree(copy)


def keep_answers(bench: Bench, name: str, asked: list[Asked]) -> None:
    (bench.scratch / "answers").mkdir(exist_ok=True)
    lines = "".join(json.dumps(each._asdict()) + "\n" for each in asked)
    (bench.scratch / "answers" / f"{name}.jsonl").write_text(lines)


def _release(side: str) -> str:
    return "previous" if side.startswith("previous") else "this"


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


def _linked(database: Path, name: str) -> Path:
    """A copy that takes no room. A database replaces its files, and never writes into them."""
    copy = database.with_suffix(f".{name}")
    shutil.rmtree(copy, ignore_errors=True)
    return shutil.copytree(database, copy, copy_function=os.link, ignore=shutil.ignore_patterns("*.lock"))


def _added(prepared: Path, copy: Path) -> Row:
    new = [path for path in copy.rglob("*.arrow") if not (prepared / path.relative_to(copy)).exists()]
    return {"MB": sum(path.stat().st_size for path in new) / 1e6, "partitions": len(new), "CPU, s": ""}
