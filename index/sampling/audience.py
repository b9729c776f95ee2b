"""The audience: the nodes that count when they are reached."""

from typing import NamedTuple

import numpy as np

from reachdb.base.arrays import Array, frozen


class Audience(NamedTuple):
    node_count: int
    members: Array | None  # sorted node numbers, or None for everyone
    size: int

    @classmethod
    def of(cls, node_count: int, members: Array | None = None) -> "Audience":
        if members is None or len(members) == node_count:
            return cls(node_count, None, node_count)
        members = frozen(members.astype(np.int32, copy=False))
        return cls(node_count, members, len(members))

    def nodes(self) -> Array:
        return np.arange(self.size, dtype=np.int32) if self.members is None else self.members

    def mask(self) -> Array:
        mask = np.full(self.node_count, self.members is None)
        if self.members is not None:
            mask[self.members] = True
        return mask
