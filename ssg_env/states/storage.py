"""A game's own arrays, and giving them room."""

import copy

import numpy as np

from ssg_env.model.objective import Total
from ssg_env.runtime.arrays import Array, resized, zeros
from ssg_env.runtime.limits import MOST_STATES, LimitReached
from ssg_env.runtime.memory import free_memory
from ssg_env.states.graph import Graph, Kind, empty_graph, terms_of, trimmed
from ssg_env.states.store import Store, fill_slots

_MOST_BRANCHES = 2**31 - 2
_MEMORY_WATCH_BYTES = 2**27
_NO_SLOTS = np.zeros(0, np.int32)
_TOO_LARGE = "the game is too large for this machine's memory; BRTDP (--method brtdp) explores only what it needs"


class Storage:
    def __init__(self, graph: Graph, store: Store) -> None:
        self.graph, self.store = graph, store

    @staticmethod
    def starting_with(key: Array, kind: Kind, total: Total | None) -> "Storage":
        graph = empty_graph(1, 0, 0, None if total is None else terms_of(total))
        graph.kind[0], graph.size["states"] = kind, 1
        return Storage(graph, Store(key, _NO_SLOTS, np.zeros(0, np.int32), None if total is None else np.zeros(0)))

    def __getstate__(self) -> tuple[Graph, Store]:
        graph, store = trimmed(self.graph), self.store
        keys, names = store.keys[: graph.total("states")], store.names[: graph.total("choices")]
        return graph, Store(
            keys, _NO_SLOTS, names, None if store.payouts is None else store.payouts[: graph.total("branches")]
        )

    def __setstate__(self, stored: tuple[Graph, Store]) -> None:
        self.graph, self.store = copy.deepcopy(stored)  # What is unpickled may be read-only.

    def searchable(self) -> Store:
        """The store, fit for a kernel that looks up or adds states. The slots are filled when they are needed."""
        if not len(self.store.slots):
            store = self.store._replace(slots=zeros(1 << (len(self.graph.kind) * 4 // 3).bit_length(), np.int32))
            fill_slots(store, self.graph.total("states"))
            self.store = store
        return self.store

    def drop_slots(self) -> None:
        self.store = self.store._replace(slots=_NO_SLOTS)

    def make_room(self, more: int) -> None:
        """Double whichever arrays cannot take `more` entries, one at a time to keep the peak low."""
        states, choices, branches = (self.graph.total(what) + more for what in ("states", "choices", "branches"))
        used = states * (13 + 8 * self.store.keys.shape[1]) + 8 * choices + 12 * branches
        used += 0 if self.graph.rewards is None else 16 * choices + 8 * branches
        if states > MOST_STATES or branches > _MOST_BRANCHES:
            raise LimitReached(_TOO_LARGE)
        # Until the next check the game may double, and solving it takes about twice its size again.
        if used > _MEMORY_WATCH_BYTES and free_memory() < 5 * used:
            raise LimitReached(_TOO_LARGE)
        # Kernels measure their room by `kind`, `names` and `successor`, so those grow last.
        if states > len(self.graph.kind):
            self.drop_slots()
            room = (3 << (2 * states // 3 + 64).bit_length()) // 2 - 1  # Three quarters of a power of two.
            self._grow(room, "first_choice", "end_choice", "keys", "kind")
        if choices > len(self.store.names):
            if (rewards := self.graph.rewards) and len(rewards.mean) < 2 * choices + 257:
                self.graph = self.graph._replace(
                    rewards=rewards._replace(mean=resized(rewards.mean, 2 * choices + 257))
                )
            self._grow(2 * choices + 257, "first_branch")
            self._grow(2 * choices + 256, "names")
        if branches > len(self.graph.successor):
            self._grow(min(2 * branches + 512, _MOST_BRANCHES), "payouts", "probability", "successor")

    def _grow(self, length: int, *names: str) -> None:
        for name in names:
            home = "graph" if name in Graph._fields else "store"
            arrays = getattr(self, home)
            if (array := getattr(arrays, name)) is not None and len(array) < length:
                setattr(self, home, arrays._replace(**{name: resized(array, length)}))
