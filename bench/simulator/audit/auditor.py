"""What must hold after every step, and at the end."""

import csv
from collections import Counter, defaultdict
from collections.abc import Callable
from datetime import date, datetime
from fractions import Fraction
from pathlib import Path
from typing import Any

from bench.simulator.audit.log import Delivery, Place, Written, require
from bench.simulator.audit.reader import Reader

Ask = Callable[[dict[str, Any]], Any]
Ledger = defaultdict[str, Fraction]


class Auditor:
    def __init__(self, ask: Ask, outbox: Path, seen: Counter[str]) -> None:
        self._ask, self._outbox = ask, outbox
        self._log = Reader(seen)
        self._time_ns = 0
        self._nominated: set[date] = set()

    def check(self, written: list[Written]) -> None:
        """`written` is all that has become durable since the last check."""
        for entry in written:
            self._log.read(entry)
            self._time_ns = entry.time_ns
        ledger = self._ledger()
        require(sum(ledger.values()) == 0, "the ledger does not sum to zero")
        require(-ledger["operator:bank"] == self._log.paid_in, "the bank has not what was paid in")
        for who in range(len(self._log.names)):
            self._check_account(who, ledger)
        self._check_resting_orders()
        self._check_debtors(ledger)
        self._check_days()

    def _ledger(self) -> Ledger:
        balances = self._ask({"type": "get_ledger"})["balances"]
        return defaultdict(Fraction, {name: Fraction(amount) for name, amount in balances.items()})

    def _check_account(self, who: int, ledger: Ledger) -> None:
        log, name = self._log, self._log.names[who]
        account = self._ask({"type": "get_account", "participant": name})
        balance, reserved = Fraction(account["balance"]), Fraction(account["reserved"])
        require(balance >= 0, f"the balance of {name} is {account['balance']}")
        require(ledger[f"cover:{name}"] >= 0, f"the cover of {name} is below zero")
        is_agreed = ledger[f"escrow:{name}"] == balance + log.trades.set_aside(who)
        require(is_agreed, f"the escrow of {name} differs from the ledger")
        for_orders = log.trades.reserved(who)
        require(for_orders <= reserved <= balance, f"the orders of {name} are not covered")
        if not log.auctions_under_way and "owed" not in account:
            require(reserved == for_orders, f"money of {name} is reserved for nothing")
        invoiced = sum(amount for debtor, amount in log.invoiced.values() if debtor == who)
        unsecured = max(invoiced, -ledger[f"tso-owed:{name}"] - ledger[f"cover:{name}"])
        require(not for_orders or for_orders + unsecured <= balance, f"{name} can trade owed money")
        if for_orders and who in log.permits.trade_limits:
            committed = for_orders + log.trades.set_aside(who, ("intraday",))
            require(committed <= log.permits.trade_limits[who], f"{name} is past its trade limit")

    def _check_resting_orders(self) -> None:
        permits, trades = self._log.permits, self._log.trades
        for who in {order.participant for order in trades.open_orders.values()}:
            is_barred = permits.is_barred(who, self._time_ns)
            require(not is_barred, f"{self._log.names[who]} is barred, and has active orders")
        for place, offered_kw in trades.offered_kw().items():
            if (limit_kw := permits.intraday_limit_kw(place)) is not None:
                is_within = trades.net_sold_kw("intraday", place) + offered_kw <= limit_kw
                require(is_within, f"orders rest past the limit of {permits.describe(place)}")

    def _check_debtors(self, ledger: Ledger) -> None:
        overdue, names = self._log.permits.overdue, self._log.names
        listed = {
            (invoice["creditor"], invoice["invoice"]): (
                names.index(debtor["participant"]), Fraction(invoice["unpaid"])
            )
            for debtor in self._ask({"type": "list_debtors"})["debtors"]
            for invoice in debtor["invoices"]
        }  # fmt: skip
        require(listed == overdue, "the debtors' list differs from the overdue invoices")
        for creditor in ("operator", "tso"):
            unpaid = sum(debt[1] for (owner, _), debt in overdue.items() if owner == creditor)
            require(
                -ledger[f"{creditor}:shortfall"] == unpaid, f"the {creditor}'s shortfall is wrong"
            )

    def _check_days(self) -> None:
        listing = self._ask({"type": "list_jobs"})
        for job in listing["jobs"]:
            is_sound = job["state"] != "failing" or "on purpose" in job["problem"]
            require(is_sound, f"the job {job['job']} fails: {job.get('problem')}")
        if any(job["state"] != "waiting" for job in listing["jobs"]):
            return
        for day in listing["days"]:
            deadline_ns = int(datetime.fromisoformat(day["deadline"]).timestamp() + 1) * 10**9
            require(deadline_ns >= self._time_ns, f"{day['day']} is stuck in {day['state']}")
        under_way = {date.fromisoformat(day["day"]) for day in listing["days"]}
        for day in sorted(self._log.trades.days - self._nominated - under_way):
            self._nominated.add(day)
            self._check_nominations(day, "day_ahead")
            self._check_nominations(day, "intraday")

    def _check_nominations(self, day: date, market: str) -> None:
        nominated: dict[bool, Counter[Place]] = {False: Counter(), True: Counter()}
        for latest in sorted(self._outbox.glob(f"schedule-{day}-{market}-r*.csv"))[-1:]:
            for row in csv.DictReader(latest.read_text(encoding="utf-8-sig").splitlines()):
                if row["side"] != "flow":
                    who, power_kw = (
                        self._log.names.index(row["participant"]),
                        Fraction(row["quantity"]) * 1000,
                    )
                    places = Delivery.of_name(row["contract"]).places(who)
                    nominated[row["side"] == "sell"].update(dict.fromkeys(places, int(power_kw)))
        for is_sale, power_kw_by_place in nominated.items():
            traded = self._log.trades.power_kw[market, is_sale]
            of_day = Counter({place: kw for place, kw in traded.items() if place[2] == day})
            is_equal = +of_day == +power_kw_by_place
            require(is_equal, f"the {market} nomination of {day} differs from the trades")
        self._log.seen["nominations_compared"] += 1

    def _unended_days(self) -> list[str]:
        days = sorted(self._log.trades.days | self._log.auction_days)
        standings = (self._ask({"type": "get_day", "day": str(day)}) for day in days)
        return [
            f"{each['day']} is {each['state']}"
            for each in standings
            if each["state"] not in ("settled", "cancelled")
        ]

    def has_every_day_ended(self) -> bool:
        """Corrections are invoiced with a later day, which has no trades of its own."""
        listing = self._ask({"type": "list_jobs"})
        is_idle = all(day["state"] in ("bidding", "trading") for day in listing["days"])
        return is_idle and not self._log.invoiced and not self._unended_days()

    def close_the_books(self, first_day: date) -> None:
        log, ledger = self._log, self._ledger()
        require(not (unended := self._unended_days()), f"not every day ends: {unended}")
        require(log.trades.days == self._nominated, "a day's nominations were never finished")
        left = [
            key for key, money in log.trades.unpaid.items() if money.set_aside(key[2]) or money.net
        ]
        require(not left, f"trades were never invoiced: {left}")
        require(not log.trades.open_orders, "an order has outlived its gate")
        require(not self._ask({"type": "list_recalls"})["recalls"], "a recall waits for ever")
        require(ledger["operator:energy"] == 0, "energy was paid for that nobody was paid for")
        for who, name in enumerate(log.names):
            overdue = log.permits.overdue.items()
            unpaid = sum(d[1] for (owner, _), d in overdue if (owner, d[0]) == ("operator", who))
            require(-ledger[f"owed:{name}"] == unpaid, f"the operator and {name} are not square")
        month = self._ask({"type": "get_month", "month": str(first_day)})
        log.seen[f"months_{month['status']}"] += 1
        is_explained = month["status"] in ("held", "waiting") and "waits_for" in month
        require(month["status"] == "settled" or is_explained, f"the month is {month['status']}")
