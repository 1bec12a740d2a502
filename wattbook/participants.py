"""Participants' names and the numbers that stand for them in records."""

from collections import Counter

from msgspec import Struct

from wattbook.errors import InputError, RefusedError
from wattbook.log import Fact
from wattbook.messages.base import MarketRoles
from wattbook.segments import Segment, Stamp, applies


class ParticipantRegistered(Fact):
    number: int
    name: str
    eic: str | None
    roles: MarketRoles


class RolesSet(Fact):
    participant: int
    roles: MarketRoles


class ParticipantDescribed(Fact):
    participant: int
    eic: str | None
    identification_code: str | None
    balance_responsible: int


class RosterState(Struct):
    names: list[str] = []
    eics: list[str | None] = []
    roles: list[MarketRoles] = []
    identification_codes: list[str | None] = []
    balance_responsible: list[int] = []  # at first, each for itself


class Roster(Segment[RosterState]):
    """Participants are numbered from 0 in the order they joined."""

    def __init__(self) -> None:
        self.state = RosterState()
        self.restored()

    def restored(self) -> None:
        self._numbers = {name: number for number, name in enumerate(self.state.names)}
        self.eics_in_use = set(self.state.eics)
        self._group_sizes = Counter(self.state.balance_responsible)

    @applies
    def registered(self, fact: ParticipantRegistered) -> None:
        self.state.names.append(fact.name)
        self.state.eics.append(fact.eic)
        self.state.roles.append(fact.roles)
        self.state.identification_codes.append(None)
        self.state.balance_responsible.append(fact.number)
        self._numbers[fact.name] = fact.number
        self.eics_in_use.add(fact.eic)
        self._group_sizes[fact.number] += 1

    @applies
    def described(self, fact: ParticipantDescribed) -> None:
        self.eics_in_use.discard(self.state.eics[fact.participant])
        self.eics_in_use.add(fact.eic)
        self._group_sizes[self.state.balance_responsible[fact.participant]] -= 1
        self._group_sizes[fact.balance_responsible] += 1
        self.state.eics[fact.participant] = fact.eic
        self.state.identification_codes[fact.participant] = fact.identification_code
        self.state.balance_responsible[fact.participant] = fact.balance_responsible

    @applies
    def roles_set(self, fact: RolesSet) -> None:
        self.state.roles[fact.participant] = fact.roles

    def roles(self, number: int) -> MarketRoles:
        return self.state.roles[number]

    def is_responsible_for_others(self, number: int) -> bool:
        itself = 1 if self.state.balance_responsible[number] == number else 0
        return self._group_sizes[number] > itself

    def __len__(self) -> int:
        return len(self.state.names)

    def __contains__(self, name: str) -> bool:
        return name in self._numbers

    def name(self, number: int) -> str:
        return self.state.names[number]

    def number(self, name: str) -> int:
        if name not in self._numbers:
            raise RefusedError("unknown_participant", f"there is no participant {name!r}")
        return self._numbers[name]

    def subject(self, name: str | None, stamp: Stamp) -> int:
        """Whom a request is about. A participant's people may name nobody but their own."""
        if stamp.participant is None:
            if name is None:
                raise InputError("name the participant")
            return self.number(name)
        if name not in (None, self.name(stamp.participant)):
            raise RefusedError("forbidden", "you may act only for your own participant")
        return stamp.participant
