"""Who follows which contracts on one channel of market data."""

from collections import Counter
from collections.abc import Iterable

import msgspec

from gateway.outbox import Outbox
from gateway.turns import Lane
from wattbook.log import encode
from wattbook.messages.base import Reply


def encoded_once(message: Reply) -> msgspec.Raw:
    return msgspec.Raw(encode(message))


def broadcast(outboxes: Iterable[Outbox], message: Reply) -> None:
    encoded = encoded_once(message)
    for outbox in outboxes:
        outbox.put(encoded)


class Subscribers:
    def __init__(self) -> None:
        self.to_all: set[Outbox] = set()
        self.by_contract: dict[int, set[Outbox]] = {}
        self._named: dict[Outbox, set[int]] = {}
        self._counts = Counter[Lane]()

    def __bool__(self) -> bool:
        return bool(self.to_all or self.by_contract)

    def of(self, key: int) -> set[Outbox]:
        return self.to_all.union(self.by_contract.get(key, ()))

    def of_any(self) -> set[Outbox]:
        return self.to_all.union(self._named)

    def named_by(self, outbox: Outbox) -> set[int]:
        return self._named.get(outbox, set())

    def count_of_member(self, outbox: Outbox) -> int:
        """The contracts named by each session of the outbox's member, added up."""
        return self._counts[outbox.lane]

    def add(self, outbox: Outbox, key: int) -> None:
        self._counts[outbox.lane] += key not in self.named_by(outbox)
        self.by_contract.setdefault(key, set()).add(outbox)
        self._named.setdefault(outbox, set()).add(key)

    def remove(self, outbox: Outbox, key: int) -> None:
        if key in self.named_by(outbox):
            self._counts[outbox.lane] -= 1
            self._named[outbox].remove(key)
            self.by_contract[key].remove(outbox)
            if not self._named[outbox]:
                del self._named[outbox]
            if not self.by_contract[key]:
                del self.by_contract[key]

    def drop_contract(self, key: int) -> None:
        for outbox in list(self.by_contract.get(key, ())):
            self.remove(outbox, key)
