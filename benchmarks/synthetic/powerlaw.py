"""Write a synthetic directed power-law graph: powerlaw.py NODES EDGES OUT.txt

Chung-Lu model, exponent 2.5, no loops or repeated arcs, shuffled ids, one "source target" a line.
The same arguments always give the same file.
"""

import sys

import numpy as np
import pyarrow as pa
from pyarrow import csv


def powerlaw(nodes: int, edges: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(1)
    cumulative = np.cumsum((np.arange(nodes) + 10.0) ** (-1 / 1.5))
    cumulative /= cumulative[-1]
    name = rng.permutation(nodes)

    def ends() -> np.ndarray:
        ranks = np.searchsorted(cumulative, np.sort(rng.random(int(edges * 1.03))))
        rng.shuffle(ranks)
        return name[ranks]

    source, target = ends(), ends()
    arcs = np.sort((source * nodes + target)[source != target])
    arcs = arcs[np.r_[True, arcs[1:] != arcs[:-1]]]
    arcs = np.sort(rng.choice(arcs, min(edges, len(arcs)), replace=False))
    return arcs // nodes, arcs % nodes


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    source, target = powerlaw(int(sys.argv[1]), int(sys.argv[2]))
    options = csv.WriteOptions(include_header=False, delimiter=" ")
    csv.write_csv(pa.table({"source": source, "target": target}), sys.argv[3], options)
