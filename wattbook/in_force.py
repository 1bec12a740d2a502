"""The rulebook in force, which is itself in the log."""

from collections.abc import Callable

import msgspec
from msgspec import Struct

from wattbook.calendar import Calendar
from wattbook.errors import RefusedError, WattbookError
from wattbook.log import Fact, Tagged
from wattbook.messages.control import ChangeRules
from wattbook.messages.session import GetMarket, Market
from wattbook.rulebook import (
    WORK_LIMITS,
    Rulebook,
    as_first_released,
    load_rulebook,
    overlay,
    with_work_limits,
)
from wattbook.segments import Decision, Segment, Stamp, answers, applies, decides

# A release that corrects a decision begins a new edition, so that older entries still verify.
# Edition 2 brought the safeguards: deadlines for every day, limits at all times, and default.
EDITION = 2


class AdoptEdition(Tagged):
    edition: int


class EditionAdopted(Fact):
    edition: int


class AdoptRules(Tagged):
    rules: Rulebook


class RulesAdopted(Fact):
    rules: Rulebook
    by_message: bool = False


class RulesState(Struct):
    rules: Rulebook | None = None
    # The last rulebook given at a start. Giving it again must not undo changes made since.
    given: Rulebook | None = None
    edition: int = 1


class InForce(Segment[RulesState]):
    """The rulebook in force and its calendar, which every other segment consults."""

    rules: Rulebook
    calendar: Calendar

    def __init__(self) -> None:
        self.state = RulesState()
        # Other segments add their own objections to a new rulebook.
        self.checks: list[Callable[[Rulebook], None]] = []

    @property
    def has_safeguards(self) -> bool:
        return self.state.edition >= 2

    @decides
    def adopt_edition(self, instruction: AdoptEdition, stamp: Stamp) -> Decision:
        return Decision([EditionAdopted(instruction.edition)])

    @applies
    def edition_adopted(self, fact: EditionAdopted) -> None:
        if fact.edition > EDITION:
            raise WattbookError(f"a later release has written this log, in edition {fact.edition}")
        self.state.edition = fact.edition

    def _checked(self, rules: Rulebook) -> Rulebook:
        if self.state.rules is not None:
            _check_succession(self.rules, rules)
            for check in self.checks:
                check(rules)
        return rules

    @decides
    def adopt(self, instruction: AdoptRules, stamp: Stamp) -> Decision:
        return Decision([RulesAdopted(self._checked(instruction.rules))])

    @decides
    def change(self, request: ChangeRules, stamp: Stamp) -> Decision:
        if not isinstance(request.changes.get("intraday", {}), dict):
            raise RefusedError("invalid_rules", "intraday takes an object of settings")
        caps = {"min_price": request.min_price, "max_price": request.max_price}
        named = {"intraday": {key: value for key, value in caps.items() if value is not None}}
        changes = overlay(request.changes, named)
        if request.fee is not None:
            changes["fee"] = request.fee
        if changes == {"intraday": {}}:
            raise RefusedError("invalid_rules", "give fee, min_price, max_price or changes")
        try:
            rules = msgspec.convert(overlay(msgspec.to_builtins(self.rules), changes), Rulebook)
        except msgspec.ValidationError as error:
            raise RefusedError("invalid_rules", str(error)) from None
        return Decision([RulesAdopted(self._checked(rules), by_message=True)])

    @applies
    def adopted(self, fact: RulesAdopted) -> None:
        self.state.rules = fact.rules
        if not fact.by_message:
            self.state.given = fact.rules
        self.restored()

    @answers
    def get_market(self, query: GetMarket, stamp: Stamp) -> Market:
        time, rules = self.calendar.local(stamp.time_ns), self.rules
        outages = msgspec.structs.asdict(rules.after_outages)
        return Market(time, as_first_released(rules), rules.limits.on_work, outages)

    def to_adopt(self, wanted: Rulebook | None) -> AdoptRules | ChangeRules | None:
        """What a server that starts with this rulebook, or with none, must put into the log."""
        given = self.state.given
        if given is None or (wanted and with_work_limits(wanted) != with_work_limits(given)):
            return AdoptRules(with_work_limits(wanted or load_rulebook()))
        is_set = self.rules.limits.on_work
        lacking = {key: default for key, default in WORK_LIMITS.items() if key not in is_set}
        return ChangeRules(changes={"limits": lacking}) if lacking else None

    def restored(self) -> None:
        if self.state.rules is not None:
            self.rules = self.state.rules
            self.calendar = Calendar(self.rules)


def _check_succession(old: Rulebook, new: Rulebook) -> None:
    """Refuse a rulebook under which the log so far would mean something else."""
    old_zones, new_zones = ([zone.name for zone in rules.zones] for rules in (old, new))
    kept = {
        "time_zone": old.time_zone == new.time_zone,
        "currency": old.currency == new.currency,
        "zones (new ones go last)": new_zones[: len(old_zones)] == old_zones,
        "the shortest period": min(old.period_minutes) == min(new.period_minutes),
        "the kinds of period (more may come)": set(old.period_minutes) <= set(new.period_minutes),
        "quantity_tick (it may be divided)": old.lot_kw % new.lot_kw == 0,
        "limits.remembered_ids": old.limits.remembered_ids == new.limits.remembered_ids,
        "the limits on work (none may go)": {*old.limits.on_work} <= {*new.limits.on_work},
    }
    changed = [setting for setting, is_kept in kept.items() if not is_kept]
    if changed:
        raise RefusedError(
            "incompatible_rules",
            f"this market runs under {old.name!r}, and cannot change {', '.join(changed)}",
        )
