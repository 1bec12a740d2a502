"""The TSO's word on large sales (Trading Rules 3.2.13)."""

from collections.abc import Callable, Iterator
from datetime import date

from msgspec.structs import replace

from clearing.auction import facts
from clearing.auction.days import Auctions
from clearing.auction.exposure import MONEY, Needs
from clearing.auction.facts import LargeSale
from clearing.auction.inspection import UNCONFIRMED, Inspection, rejection
from clearing.auction.large_sales import Sellers
from clearing.listing import cursor_of, from_position
from risk.funds import Funds
from risk.limits import SaleLimitSet
from wattbook.contracts import Contract
from wattbook.errors import RefusedError
from wattbook.messages import auction as messages
from wattbook.paging import Rows, Section, cursor_numbers
from wattbook.participants import Roster
from wattbook.records import Action, Command, Reason
from wattbook.segments import Decision, Segment, Stamp, Stateless, answers, decides
from wattbook.units import KW_PER_MW


class SaleChecks(Segment[Stateless]):
    def __init__(
        self,
        auctions: Auctions,
        sellers: Sellers,
        roster: Roster,
        funds: Funds,
        admitted_total: Callable[[date, int, int], Needs],
    ) -> None:
        self.state = Stateless()
        self._auctions, self._sellers = auctions, sellers
        self._roster, self._funds = roster, funds
        self._admitted_total = admitted_total

    @answers
    def list_checks(self, query: messages.ListSaleChecks, stamp: Stamp) -> Rows:
        rows = self._checks(*cursor_numbers(query, 2))
        return Rows(messages.SaleChecks([]), "checks", rows, query.limit)

    def _checks(self, first_day: int, first_place: int) -> Section:
        """Days come in the order in which they were first acted on."""
        auctions, days = self._auctions, list(self._auctions.state.days.items())
        ordinals = [day.toordinal() for day, _ in days]
        for day, auction in days[ordinals.index(first_day) if first_day in ordinals else 0 :]:
            if not auctions.unanswered(day):
                continue
            ordinal = day.toordinal()
            sellers = list(auction.large_sales)
            for place, who in from_position(sellers, first_place if ordinal == first_day else 0):
                if sale := auctions.unanswered(day).get(who):
                    yield cursor_of(ordinal, place), self._check(day, who, sale)

    def _check(self, day: date, who: int, sale: LargeSale) -> messages.SaleCheck:
        auctions, calendar = self._auctions, self._auctions.in_force.calendar
        quantities = {
            calendar.name(auctions.contract(day, *place).key): power_kw / KW_PER_MW
            for place, power_kw in sorted(self._admitted_total(day, who, sale.asked_ns).items())
            if place != MONEY
        }
        deadline = calendar.local(auctions.on(day).stage.closes_ns)
        return messages.SaleCheck(day, self._roster.name(who), sale.cause, quantities, deadline)

    @decides
    def confirm(self, request: messages.ConfirmSales, stamp: Stamp) -> Decision:
        day, participant = request.day, self._roster.number(request.participant)
        sale = self._auctions.unanswered(day).get(participant)
        if sale is None:
            raise RefusedError("no_such_check", "these sales await no confirmation", "3.2.13")
        answered = replace(sale, confirmed=request.confirmed)
        decision = Decision([facts.LargeSaleNoted(day, participant, answered)])
        if not request.confirmed:
            rejected, error = [], RefusedError(*UNCONFIRMED)
            for entered in self._auctions.admitted_of(day, participant):
                after, notice = rejection(day, entered, error)
                rejected.append(after)
                decision.notices.append((participant, notice))
            inspection = Inspection(self._auctions, self._funds, day, participant)
            decision.facts += inspection.facts(rejected, [])
            decision.facts.append(self._sellers.suspension(participant, sale.asked_ns))
            decision.facts += self._no_more_sales(day, participant)
            intraday = {
                "participant": participant,
                "reason": Reason.SUSPENDED,
                "actor": stamp.actor,
            }
            decision.commands = bytes(Command.new(action=Action.CANCEL_MANY, **intraday))
        return decision

    def _no_more_sales(self, day: date, participant: int) -> Iterator[SaleLimitSet]:
        """Its suspension begins only at midnight. Until then it may resell what it buys."""
        in_force, minutes = self._auctions.in_force, self._auctions.rules.minutes
        if in_force.has_safeguards:
            last = in_force.calendar.period_count(day, minutes)
            for zone in range(len(in_force.rules.zones)):
                whole_day = Contract(zone, day, minutes, 1, last)
                yield SaleLimitSet(participant, whole_day.key, 0, "refusal")
