"""`block --model ic` beside SandIMIN.

SandIMIN (github.com/wjh0116/IMIN) runs at its README's settings. It keeps its choice to itself, so the
executable must print `blocked:` and the nodes, and should skip the simulations that only serve its log.
Its time is the CPU time beyond that of a run which loads the graph and chooses nothing.
"""

import re
import resource
import subprocess
from collections.abc import Iterator

import numpy as np
from common import Bench, Row, figure, numbered_arcs

import reachdb
from followups.questions import RUNS, timed

_SETTINGS = "-dataset . -epsilon 0.2 -gamma 0.1 -beta 0.1"
_PATIENCE = 180  # seconds


def block(bench: Bench) -> Iterator[Row]:
    for name in ("Facebook", "Epinions"):
        database = bench.network(name)
        ids, tails, heads, probs = numbered_arcs(database)
        sources = np.random.default_rng(0).choice(np.argsort(-np.bincount(tails))[:200], 10, replace=False)
        for k in (10, 100):
            case = f"{name}, block {k} nodes"
            request = {"query": "block", "model": "ic", "sources": ids[sources].tolist(), "max_nodes": k}
            seconds, answer = timed(database, **request)
            prevented = _prevented(database, request["sources"], answer.blocked_nodes)
            yield figure(case, "s", seconds)
            yield figure(case, "prevented, by simulation", prevented)
            if "sandimin" in bench.peers:
                try:
                    theirs, blocked = _sandimin(bench, len(ids), (tails, heads, probs), sources, k)
                except subprocess.TimeoutExpired:
                    yield figure(case, "SandIMIN is unfinished at, s", _PATIENCE)
                    continue
                rival = _prevented(database, request["sources"], ids[blocked].tolist())
                yield figure(case, "prevented / SandIMIN's", prevented / rival, ">= 1")
                yield figure(case, "SandIMIN / ours, s", theirs / seconds, "> 1")


def _prevented(database: reachdb.Database, sources: list[int], blocked: list[int]) -> float:
    answer = {"query": "block", "request": {"sources": sources, "model": "ic"}, "blocked_nodes": blocked}
    return database.evaluate(answer=answer, runs=RUNS).value


def _sandimin(
    bench: Bench, nodes: int, arcs: tuple[np.ndarray, ...], sources: np.ndarray, k: int
) -> tuple[float, list[int]]:
    folder = bench.scratch / "sandimin"
    (folder / "results").mkdir(parents=True, exist_ok=True)
    (folder / "attribute.txt").write_text(f"n={nodes}\nm={len(arcs[0])}\n")
    (folder / f"rumorSet_{len(sources)}.txt").write_text("".join(f"{node}\n" for node in sources))
    np.rec.fromarrays(arcs, formats="u4,u4,f8").tofile(folder / "graph_ic.inf")
    command = [bench.peers["sandimin"], "-k", str(k), "-rumorNum", str(len(sources)), *_SETTINGS.split()]

    def play(algorithm: str) -> tuple[float, str]:
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        output = subprocess.check_output(
            [*command, "-algo", algorithm], cwd=folder, text=True, timeout=_PATIENCE
        )
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, output

    (loading, _), (seconds, output) = play("none"), play("SandIMIN")
    return seconds - loading, list(map(int, re.findall(r"^blocked:(.*)", output, re.MULTILINE)[-1].split()))
