"""One request at work: its snapshot, its partitions, and its options resolved against the network."""

from functools import cached_property

import numpy as np

from reachdb.base.arrays import Array, distinct, frozen, reuse_freed_arrays
from reachdb.base.errors import InputError, LimitError
from reachdb.base.sizes import default_memory, format_size, is_tight, keeping_memory, working_memory
from reachdb.base.workers import default_threads
from reachdb.index.rr.identity import RRIndex, Shape, everyone
from reachdb.index.rr.stream import Allowance
from reachdb.index.sampling.audience import Audience
from reachdb.index.sampling.roots import Roots, Tiers
from reachdb.query.engine.request import Request
from reachdb.store.directory import Store
from reachdb.store.network import Network
from reachdb.store.partitions import Partitions
from reachdb.store.where.select import select_nodes


class Job:
    def __init__(self, store: Store, request: Request, network: Network | None = None) -> None:
        self.store, self.request = store, request
        self.network = network or Network(store.snapshot())
        self.threads = request.threads or default_threads()
        self.memory = working_memory(request.memory)
        if not is_tight(self.memory):
            reuse_freed_arrays()
        self.network.snapshot.cache.trim(self.memory // 4, spare=1)
        self.partitions = Partitions(
            store,
            self.network,
            self.threads,
            self.memory,
            use_disk=not request.no_index,
            explain=request.explain,
        )
        self.allowance = Allowance(keeping_memory(self.memory))
        self._shapes: dict[tuple[type, str], Shape] = {}

    def check_memory(self, size: float, purpose: str) -> None:
        """Refuse to allocate `size` bytes if they pass the limit."""
        if size > self.memory:
            limit = format_size(self.request.memory or default_memory())
            raise LimitError(
                f"This needs about {format_size(size)} of memory for {purpose}, and a limit of {limit} "
                f"leaves {format_size(self.memory)}. Raise --epsilon or --memory, or ask for less."
            )

    def nodes(self, option: str) -> Array:
        """The numbers of the nodes in a list option, which must not be empty."""
        names = getattr(self.request, option)
        if not names:
            raise InputError(f"--{option} is empty.")
        return self.network.nodes.numbers(names)

    @cached_property
    def audience(self) -> Audience:
        members = None
        if self.request.targets is not None:
            if not self.request.targets:
                raise InputError("The audience is empty: --targets names no node.")
            members = distinct(self.nodes("targets"))
        elif (where := self.request.where) is not None:
            if (members := self.network.selected.get(where)) is None:
                members = select_nodes(self.network.snapshot, where, self.memory, self.threads)
                self.network.selected[where] = members
            if not len(members):
                raise InputError(f"The audience is empty: no node meets {where!r}.")
        return Audience.of(self.network.node_count, members)

    @cached_property
    def roots(self) -> Roots:
        """The audience with its weights, for drawing samples."""
        if self.audience.members is None and self.request.weight is None:
            return everyone(self.network)
        return Roots.of(self.network.node_count, self.audience.nodes(), self._target_weights)

    @cached_property
    def tiers(self) -> Tiers:
        return Tiers(self.roots)

    @cached_property
    def weights(self) -> Array | None:
        """What each node counts for under `--weight` (0 outside the audience); None without it."""
        if self._target_weights is None:
            return None
        weights = np.zeros(self.network.node_count)
        weights[self.audience.nodes()] = self._target_weights
        return frozen(weights)

    @cached_property
    def worth(self) -> Array:
        """What reaching each node is worth: its weight, or 1, and 0 outside the audience."""
        return frozen(self.audience.mask().astype(np.float64)) if self.weights is None else self.weights

    def shape(self, index: RRIndex, roots: Roots | None = None) -> Shape:
        """What the index's samples are like, for the audience or for other roots."""
        if roots is not None and roots is not self.roots:
            return index.shape_for(self.partitions, roots)
        if (key := (type(index), index.family.key)) not in self._shapes:
            self._shapes[key] = index.shape_for(self.partitions, self.roots)
        return self._shapes[key]

    def worth_of(self, nodes: Array) -> Array:
        """`worth[nodes]`, with no work for the other nodes."""
        return self.roots.weights_of(nodes) * (self.roots.total / self.roots.size)

    @cached_property
    def _target_weights(self) -> Array | None:
        name, members = self.request.weight, self.audience.members
        if name is None:
            return None
        weights = self.network.numeric(name) if members is None else self.network.numeric(name).take(members)
        least, most = weights.min(), weights.max()
        if not 0 <= least <= most < np.inf:
            self.refuse_nodes(~np.isfinite(weights), f"has no {name!r} to use as a weight", members)
            self.refuse_nodes(weights < 0, f"has a negative {name!r}, which cannot be a weight", members)
        if not most:
            raise InputError(f"The audience is empty: every target's {name!r} is 0.")
        return weights

    @cached_property
    def allowed(self) -> Array | None:
        """Which nodes may be chosen, besides those `included`; None if all may."""
        request, candidates = self.request, None
        if request.candidates is not None:
            candidates = self.nodes("candidates")
        elif (where := request.candidates_where) is not None:
            try:
                candidates = select_nodes(self.network.snapshot, where, self.memory, self.threads)
            except InputError as error:
                raise InputError(str(error).replace("--where", "--candidates-where")) from None
            if not len(candidates):
                raise InputError(f"There are no candidates: no node meets {where!r}.")
        elif not request.exclude:
            return None
        allowed = np.full(self.network.node_count, candidates is None)
        if candidates is not None:
            allowed[candidates] = True
        if request.exclude:
            allowed[self.nodes("exclude")] = False
        return allowed

    @cached_property
    def included(self) -> Array:
        """The nodes that are already signed, in the order given."""
        request = self.request
        included = self.network.nodes.numbers(request.include or []).astype(np.int32)
        if request.k is not None and len(included) > request.k:
            raise InputError(f"--include names {len(included)} nodes, which is more than -k {request.k}.")
        if len(included) and request.exclude:
            both = np.isin(included, self.nodes("exclude"))
            self.refuse_nodes(both, "is in both --include and --exclude", included)
        return included

    @cached_property
    def attention(self) -> Array:
        """How many items each node may be given; 0 for one that is not `allowed`."""

        def limits() -> Array:
            most = np.full(self.network.node_count, float(self.request.attention))
            if "attention" in self.network.attributes:
                own = self.network.numeric("attention")
                most = np.where(np.isnan(own), most, own)
            return frozen(np.minimum(most, 2**31 - 1).astype(np.int32))

        usual = self.network.derived(("attention", self.request.attention), limits)
        return usual if self.allowed is None else usual * self.allowed

    def refuse_nodes(self, faulty: Array, fault: str, among: Array | None = None) -> None:
        """Raise an error that names the first node in the mask `faulty`, of all nodes or of those `among`."""
        if faulty.any():
            node = faulty.argmax() if among is None else among[faulty.argmax()]
            raise InputError(f"Node {self.network.nodes[int(node)]!r} {fault}.")
