"""Write a synthetic directed power-law graph: powerlaw.py NODES EDGES OUT.txt|OUT.parquet

Chung-Lu model, exponent 2.5, shuffled ids. The same arguments always give the same file. A text file has one
"source target" a line, in order, with no loops or repeated arcs. A Parquet file is made in pieces, so it can
be larger than memory. Its rows are in no order, and a thousandth more make up for loops and repeats.
"""

import sys
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

PIECE = 1 << 20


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


def pieces(nodes: int, edges: int) -> Iterator[pa.Table]:
    rng, rows = np.random.default_rng(1), edges + edges // 1000
    name = rng.permutation(np.arange(nodes, dtype=np.int32))
    for done in range(0, rows, PIECE):
        roots = rng.uniform(np.cbrt(9.5), np.cbrt(nodes + 9.5), (2, min(PIECE, rows - done)))
        source, target = name.take((roots * roots * roots - 9.5).astype(np.int32), mode="clip")
        yield pa.table({"source": source, "target": target})


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    nodes, edges, path = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
    if path.endswith(".parquet"):
        schema = pa.schema({"source": pa.int32(), "target": pa.int32()})
        with parquet.ParquetWriter(path, schema, compression="none", use_dictionary=False) as writer:
            for piece in pieces(nodes, edges):
                writer.write_table(piece)
    else:
        source, target = powerlaw(nodes, edges)
        options = csv.WriteOptions(include_header=False, delimiter=" ")
        csv.write_csv(pa.table({"source": source, "target": target}), path, options)
