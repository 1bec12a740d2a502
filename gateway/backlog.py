"""What a member has sent and the exchange has not yet carried out, in the order of sending."""

from collections import deque
from dataclasses import dataclass
from typing import TYPE_CHECKING

from wattbook.messages.base import Reply, Request, RequestId
from wattbook.records import Action, Command

if TYPE_CHECKING:
    from gateway.session import Session

# With this much waiting, none of the member's sockets is read.
FULL_BYTES = 8 << 20
# What Python needs to keep anything at all.
ITEM_BYTES = 256


@dataclass(slots=True, eq=False)
class Orders:
    """Order commands. `unpaid` is what they still cost, if they came while in debt."""

    session: "Session"
    commands: bytes
    request_ids: dict[int, RequestId]  # by position
    unpaid: int = 0
    size: int = 0

    def __post_init__(self) -> None:
        self.size = ITEM_BYTES + len(self.commands)

    def cancels(self) -> list[int]:
        """Their positions. A command's first byte is its action, and no leg is a cancel."""
        actions = self.commands[:: Command.size]
        if Action.CANCEL not in actions:
            return []
        return [position for position, action in enumerate(actions) if action == Action.CANCEL]

    def take_out(self, positions: list[int]) -> "Orders":
        """Remove those commands, and return them."""
        staying = sorted(set(range(len(self.commands) // Command.size)).difference(positions))
        taken, kept = self._only(positions), self._only(staying)
        self.commands, self.request_ids = kept.commands, kept.request_ids
        return taken

    def _only(self, positions: list[int]) -> "Orders":
        ids = self.request_ids
        records = (self.commands[at * Command.size : (at + 1) * Command.size] for at in positions)
        renumbered = {new: ids[old] for new, old in enumerate(positions) if old in ids}
        return Orders(self.session, b"".join(records), renumbered)


@dataclass(slots=True, eq=False)
class Message:
    """Any other request, or a refusal that only waits for its place among the replies."""

    session: "Session"
    content: Request | Reply
    unpaid: int = 0
    size: int = ITEM_BYTES
    cancelled: int = 0  # by a mass cancel that has acted once already, ahead of its turn


class Backlog:
    def __init__(self) -> None:
        self.items = deque[Orders | Message]()
        # Those that have not yet been searched for cancels, in the same order.
        self.unsearched = deque[Orders | Message]()
        self.size = 0

    def append(self, item: Orders | Message) -> None:
        self.items.append(item)
        self.unsearched.append(item)
        self._count(item, 1)

    def put_first(self, item: Orders) -> None:
        self.items.appendleft(item)
        self.unsearched.appendleft(item)
        self._count(item, 1)

    def pop(self) -> Orders | Message:
        item = self.items.popleft()
        if self.unsearched and self.unsearched[0] is item:
            self.unsearched.popleft()
        self._count(item, -1)
        return item

    def _count(self, item: Orders | Message, sign: int) -> None:
        self.size += sign * item.size
        item.session.waiting += sign
