"""An exchange with no sockets and no journal, for files and benchmarks."""

from decimal import Decimal

from clearing.registry.access import Admit
from engine.intraday import Found
from gateway.exchange import Exchange, Outcome
from wattbook.in_force import EDITION, AdoptEdition, AdoptRules
from wattbook.log import SYSTEM, Tagged
from wattbook.messages.access import AddParticipant
from wattbook.messages.funds import Deposit
from wattbook.rulebook import Rulebook
from wattbook.segments import Stamp


class OfflineExchange(Exchange):
    def __init__(self, rules: Rulebook, time_ns: int = 0) -> None:
        super().__init__()
        self.time_ns = time_ns
        self.do(Found(salt="offline"))
        self.do(AdoptRules(rules))
        self.do(AdoptEdition(EDITION))

    def do(self, instruction: Tagged, participant: int | None = None) -> Outcome:
        return self.instruct(instruction, Stamp(self.time_ns, SYSTEM, participant))

    def admit(self, name: str, escrow: Decimal) -> int:
        """Register a participant with this much in escrow, and return its number."""
        self.do(Admit(AddParticipant(name), token_hash=f"none {name}"))
        if escrow:
            self.do(Deposit(name, escrow))
        return self.roster.number(name)
