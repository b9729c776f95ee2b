"""A matrix in a MATLAB file, which SciPy reads. Its nodes are 1 to n, as MATLAB counts."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from reachdb.base.errors import InputError
from reachdb.ingest.formats.networks.graph import from_sparse
from reachdb.ingest.formats.workbook import choose_table
from reachdb.ingest.readers.files import File
from reachdb.ingest.readers.raw import Raw, Reading


def read_matlab(file: File, reading: Reading) -> Raw:
    try:
        from scipy import io, sparse
    except ImportError:
        raise InputError(f"{file.label} is a MATLAB file. To read it, run: pip install scipy") from None
    try:
        with file.unpacked(reading.scratch).open("rb") as stream:
            matrices = dict(_matrices(io.loadmat(stream, simplify_cells=True)))
        for matrix in filter(sparse.issparse, matrices.values()):
            matrix.check_format()  # SciPy's own loops trust the indices
    except MemoryError:
        raise
    except Exception as error:  # a damaged file raises many kinds
        raise InputError(f"Cannot read {file.label} as a MATLAB file: {error}.") from None
    square = [name for name, matrix in matrices.items() if matrix.shape[0] == matrix.shape[1]]
    matrix = matrices[choose_table(list(matrices), square, "variable", file.label, reading)]
    return from_sparse(sparse.coo_array(matrix), reading, file.label, first=1)


def _matrices(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Also those in structs, such as the `Problem.A` of the SuiteSparse collection."""
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _matrices(value, f"{prefix}{name}.")
        elif getattr(value, "ndim", 0) == 2 and np.dtype(value.dtype).kind in "biuf":
            yield prefix + name, value
