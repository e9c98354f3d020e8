"""The books, and the tables behind them, that one process keeps in memory between quotes.

Each lies under a digest of all that it was made from and of the sender's key, so finding one
changes only how soon the answer comes.
"""

import gc
import pickle
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from hashlib import sha256
from types import BuiltinFunctionType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, TypeVar

import numpy as np

from service.settings import Settings

Item = TypeVar("Item")

_MOST_ITEMS = 256
MOST_A_REQUEST = 8
"""Past so many items, a request keeps no more of what the engine works out on its way."""
_SHARE_OF_MEMORY = 1 / 4
"""What is kept counts toward its process's limit on memory, so it may take only so much of it."""
_FREEZE_BYTES = 2**22
"""Searching a book this large for cycles would take a millisecond of every full collection."""
_MOST_WEIGHED = 256
"""Items of a list. Weighing every line of a book would take half as long as evaluating it."""
_SHARED = (type, ModuleType, FunctionType, BuiltinFunctionType)


@dataclass
class _Entry:
    item: Any
    size: int = 0
    weighing_seconds: float = 0.0


class Store:
    """Drops what was used longest ago. It serves one request at a time."""

    def __init__(self, settings: Settings) -> None:
        self.limit = min(settings.max_kept_bytes, _SHARE_OF_MEMORY * settings.max_memory_bytes)
        self._entries: dict[bytes, _Entry] = {}

    @property
    def size(self) -> int:
        return sum(entry.size for entry in self._entries.values())

    def shelf(self, owner: bytes) -> "Shelf | None":
        """What one request may see of it; None if nothing is to be kept."""
        return Shelf(self._entries, owner) if self.limit else None

    def settle(self, shelf: "Shelf") -> None:
        """Weigh what a request has used, and come back within the limit.

        An item grows as more is worked out for it, which takes longer than weighing it. So after
        a request that took less, its last weight stands.
        """
        seconds, changed = time.perf_counter() - shelf.opened_at, 0
        for key in shelf.used & self._entries.keys():
            if seconds >= (entry := self._entries[key]).weighing_seconds:
                start, before = time.perf_counter(), entry.size
                entry.size = deep_size(entry.item)
                entry.weighing_seconds = time.perf_counter() - start
                changed += abs(entry.size - before)
            if entry.size > self.limit:
                del self._entries[key], entry
        while self.size > self.limit or len(self._entries) > _MOST_ITEMS:
            changed += self._entries.pop(next(iter(self._entries))).size
        if changed > _FREEZE_BYTES:
            gc.unfreeze()
            gc.collect()
            gc.freeze()


class Shelf:
    """One request's view of the store: only what was kept for the same API key."""

    def __init__(self, entries: dict[bytes, _Entry], owner: bytes) -> None:
        self._entries, self._owner = entries, owner
        self.opened_at, self.used = time.perf_counter(), set[bytes]()

    def key(self, *content: Any) -> bytes:
        """A digest of plain values and arrays. Pickle tells apart even 1, 1.0 and True."""
        digest = sha256()
        pickler = pickle.Pickler(SimpleNamespace(write=digest.update), protocol=5)
        pickler.fast = True  # or it would matter which equal values are one object
        pickler.dump((self._owner, content))
        return digest.digest()

    def find(self, key: bytes) -> Any:
        """The item, or None."""
        if key not in self._entries:
            return None
        self._entries[key] = entry = self._entries.pop(key)
        self.used.add(key)
        return entry.item

    def recalled(self, key: bytes, make: Callable[[], Item]) -> Item:
        """What `make` gives, which must depend on nothing but what the key was made from."""
        if key not in self._entries:
            self._entries[key] = _Entry(make())
        found: Item = self.find(key)
        return found

    def discard(self) -> None:
        """Drop all that this request has used."""
        for key in self.used:
            self._entries.pop(key, None)


def deep_size(root: object) -> int:
    """About the bytes of an object and of all that it keeps alive. A long list is sampled."""
    seen, size = {id(root)}, 0.0
    waiting: list[tuple[list[Any], float]] = [([root], 1.0)]
    while waiting:
        level, weight = waiting.pop(0)
        size += weight * sum(map(sys.getsizeof, level))
        whole, samples = [], []
        for each in level:
            if type(each) in (list, tuple) and len(each) > _MOST_WEIGHED:
                sample = each[:: len(each) // _MOST_WEIGHED]
                samples.append((sample, weight * len(each) / len(sample)))
            elif type(each) is np.ndarray:
                is_foreign = each.base is not None and not isinstance(each.base, np.ndarray)
                size += weight * each.nbytes * is_foreign  # its owner may not count it
                samples.append(([None if is_foreign else each.base], weight))
            else:
                whole.append(each)
        for found, share in (*samples, (gc.get_referents(*whole), weight)):
            new = {id(x): x for x in found if id(x) not in seen and not isinstance(x, _SHARED)}
            seen.update(new)
            waiting += [(list(new.values()), share)] * bool(new)
    return int(size)
