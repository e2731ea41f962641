"""What a game keeps beside its graph, and the hash table that finds a state by its variables."""

from typing import NamedTuple

import numpy as np

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel, prefetch

NONE = -1


class Store(NamedTuple):
    keys: Array  # per state: its packed variables
    slots: Array  # open addressing: 1 + a state's number in the low bits, and more of its hash in the others
    names: Array  # per choice
    payouts: Array | None = None  # per branch, with rewards: what an environment pays. Unequal ones stay apart.


@inline
def mix(hashed: int, word: int) -> int:
    product = (np.uint64(hashed) ^ np.uint64(word)) * np.uint64(0x9E3779B97F4A7C15)
    product = (product ^ (product >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return np.int64((product ^ (product >> np.uint64(32))) >> np.uint64(1))  # type: ignore[return-value]


@inline
def hash_row(rows: Array, row: int) -> int:
    hashed = 0
    for word in range(rows.shape[1]):
        hashed = mix(hashed, rows[row, word])
    return hashed


@inline
def slot_tag(slots: Array, hashed: int) -> int:
    return (hashed >> 32) & ~(len(slots) - 1)


@inline
def find_slot(store: Store, rows: Array, row: int) -> tuple[int, int]:
    """The slot that holds a packed state, or the empty one where it belongs; and the tag that it has there."""
    mask, hashed = len(store.slots) - 1, hash_row(rows, row)
    slot, tag = hashed & mask, slot_tag(store.slots, hashed)
    while store.slots[slot] != 0:
        entry = store.slots[slot]
        if entry & ~mask == tag:
            difference = 0
            for word in range(rows.shape[1]):
                difference |= store.keys[(entry & mask) - 1, word] ^ rows[row, word]
            if difference == 0:
                break
        slot = (slot + 1) & mask
    return slot, tag


@kernel
def fill_slots(store: Store, states: int) -> None:
    """Enter the first `states` keys, which all differ, into empty slots."""
    mask, lead = len(store.slots) - 1, 16
    for state in range(states):
        if state + lead < states:
            prefetch(store.slots, hash_row(store.keys, state + lead) & mask)
        hashed = hash_row(store.keys, state)
        slot = hashed & mask
        while store.slots[slot] != 0:
            slot = (slot + 1) & mask
        store.slots[slot] = slot_tag(store.slots, hashed) | (state + 1)


@kernel
def find_states(store: Store, rows: Array, found: Array) -> None:
    """The number of each packed state, or NONE."""
    for row in range(len(rows)):
        found[row] = (store.slots[find_slot(store, rows, row)[0]] & (len(store.slots) - 1)) - 1
