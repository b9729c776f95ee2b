"""`evaluate` beside the Python packages cynetdiff and pynetim (the extra `bench`), on one thread."""

import time
from array import array
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np
from common import Bench, Row, figure, numbered_arcs

RUNS = {"Facebook": 40_000, "million": 400}
FEWER = 20  # the peers get this many times fewer runs


def run(bench: Bench) -> Iterator[Row]:
    for name, runs in RUNS.items():
        database = bench.network(name)
        answer = database.seeds(k=50)
        database.evaluate(
            answer=answer, runs=2
        )  # loads the graph, as the peers have before their clocks start
        ours = database.evaluate(answer=answer, runs=runs, threads=1)
        yield figure(name, "cascades a second", runs / ours.seconds)
        ids, *arcs = numbered_arcs(database)
        seeds = np.searchsorted(ids, answer.seeds).tolist()
        for peer, target in ((cynetdiff, ">= 10"), (pynetim, "")):
            if find_spec(peer.__name__):
                seconds, value = peer(len(ids), *arcs, seeds, runs // FEWER)
                yield figure(
                    name, f"cascades a second / {peer.__name__}'s", seconds * FEWER / ours.seconds, target
                )
                yield figure(name, f"value / {peer.__name__}'s", ours.value / value)


def cynetdiff(
    count: int, sources: np.ndarray, targets: np.ndarray, probs: np.ndarray, seeds: list[int], runs: int
) -> tuple[float, float]:
    from cynetdiff.models import IndependentCascadeModel

    starts, ends = (
        array("I", each.astype("u4").tobytes()) for each in (sources.searchsorted(range(count)), targets)
    )
    model = IndependentCascadeModel(starts, ends, activation_probs=array("f", probs.astype("f4").tobytes()))
    model.set_seeds(seeds)
    started, total = time.perf_counter(), 0
    for _ in range(runs):
        model.reset_model()
        model.advance_until_completion()
        total += model.get_num_activated_nodes()
    return time.perf_counter() - started, total / runs


def pynetim(
    count: int, sources: np.ndarray, targets: np.ndarray, probs: np.ndarray, seeds: list[int], runs: int
) -> tuple[float, float]:
    from pynetim import IMGraph, IndependentCascadeModel

    graph = IMGraph(
        list(zip(sources.tolist(), targets.tolist(), strict=True)), weights=probs.tolist(), renumber=False
    )
    model = IndependentCascadeModel(graph, set(seeds))
    started = time.perf_counter()
    value = model.run_monte_carlo_diffusion(runs)
    return time.perf_counter() - started, value
