"""The order commands that have arrived since the kernel last ran, in order of arrival."""

from bisect import bisect_left
from collections.abc import Mapping
from typing import Protocol

from gateway.outbox import Askers, Outbox
from wattbook.layout import Buffer
from wattbook.messages.base import RequestId
from wattbook.records import Command


class Sender(Protocol):
    """The session that commands came through."""

    outbox: Outbox
    participant: int | None

    def put_back(self, commands: bytes, request_ids: dict[int, RequestId]) -> None:
        """The turn ended before these ran. They go ahead of all else that its member has sent."""

    def charge(self, work: int) -> None:
        """Its member's commands caused this much more work than they had paid for."""


class Batch:
    __slots__ = ("_senders", "_starts", "askers", "commands")

    def __init__(self) -> None:
        self.commands = bytearray()
        self.askers: Askers = {}
        # Each run of commands from one sender, and the position of its first.
        self._senders: list[Sender] = []
        self._starts: list[int] = []

    def add(self, commands: Buffer, sender: Sender, request_ids: Mapping[int, RequestId]) -> None:
        """`request_ids` are by position."""
        if not self._senders or self._senders[-1] is not sender:
            self._senders.append(sender)
            self._starts.append(len(self.commands) // Command.size)
        if request_ids:
            start, outbox = len(self.commands) // Command.size, sender.outbox
            for position, request_id in request_ids.items():
                self.askers[start + position] = outbox, request_id
        self.commands += commands

    def charge(self, bills: Mapping[int, int]) -> None:
        senders = {sender.participant: sender for sender in self._senders}
        for participant, work in bills.items():
            senders[participant].charge(work)

    def put_back_from(self, first_unrun: int) -> None:
        """Hand these commands back to their senders, the last first, and forget their askers."""
        asked = list(self.askers)
        end = len(self.commands) // Command.size
        while end > first_unrun:
            sender, start = self._senders.pop(), max(self._starts.pop(), first_unrun)
            positions = asked[bisect_left(asked, start) : bisect_left(asked, end)]
            request_ids = {position - start: self.askers.pop(position)[1] for position in positions}
            commands = self.commands[start * Command.size : end * Command.size]
            sender.put_back(bytes(commands), request_ids)
            end = start
