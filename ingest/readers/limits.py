"""The most that one input may hold."""

from reachdb.base.errors import InputError

LINE_BYTES = 1_000_000
COLUMNS = 10_000
UNLINKED_NODES = 10_000_000
NESTING = 100


def long_line(label: str, line: int) -> InputError:
    return InputError(f"{label}, line {line}: a row may hold at most {LINE_BYTES:,} bytes.")


def check_columns(label: str, count: int) -> None:
    if count > COLUMNS:
        raise InputError(f"{label} has {count:,} columns. A table may have at most {COLUMNS:,}.")


def check_declared(label: str, nodes: int, edges: int) -> None:
    """A few bytes can declare billions of nodes: refuse far more than the edges can touch."""
    if nodes > 2 * edges + UNLINKED_NODES:
        raise InputError(
            f"{label} declares {nodes:,} nodes for {edges:,} edges. "
            f"A file may declare at most {UNLINKED_NODES:,} nodes beyond two for each edge."
        )
