"""What the members, the TSO and the operator do. Much of it is rightly refused."""

from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from itertools import count
from random import Random
from typing import Any

from bench.simulator.market.site import OPERATOR, Site
from wattbook.calendar import ONE_DAY, Calendar
from wattbook.rulebook import Rulebook

MEMBERS = ("Plant", "Supplier", "Dealer", "Shoestring")
ZONE, OTHER_ZONE = "UA-IPS", "UA-BEI"
_ROLES = {"Plant": "producer", "Supplier": "supplier"}
# Few hours are traded, so that orders, limits and recalls meet.
_HOURS = (1, 2, 10, 11, 23)


class People:
    def __init__(self, site: Site, rules: Rulebook, random: Random) -> None:
        self._site, self._calendar, self._random = site, Calendar(rules), random
        self._tokens: dict[str, int] = {}
        self._tso = 0
        self._order_ids = count(1)
        self._orders: list[tuple[str, str]] = []
        self.metered_days: list[date] = []
        self._habits: dict[Callable[[], object], float] = {
            self.trade: 20, self.rest_orders: 12, self.touch_an_order: 4, self.spend_it_all: 4,
            self.bid: 6, self.register_bilateral: 2, self.recall: 5, self.decide_recalls: 3,
            self.limit_sales: 7, self.limit_auction_sales: 3, self.limit_trade: 2,
            self.change_standing: 1.5, self.answer_sale_checks: 6, self.move_the_gate: 3,
            self.cancel_the_auction: 0.4, self.halt: 0.6, self.resume: 4, self.change_rules: 1.5,
            self.postpone_opening: 0.5, self.maintain: 0.5, self.move_money: 6, self.reissue: 2,
            self.balance: 1.5, self.read_meters: 0.5, self.replace_the_tso_token: 0.7,
            self.steer_jobs: 2, self.couple_zones: 1,
        }  # fmt: skip

    def act(self) -> None:
        (habit,) = self._random.choices(list(self._habits), list(self._habits.values()))
        habit()

    def _send(
        self, kind: str, by: int = OPERATOR, acting_for: str | None = None, /, **fields: Any
    ) -> Any:
        return self._site.send({"type": kind, **fields}, by, acting_for) or {}

    @property
    def _now(self) -> datetime:
        return self._calendar.local(self._site.clock.true_ns)

    @property
    def _tomorrow(self) -> date:
        return self._now.date() + ONE_DAY

    def _in_minutes(self, most: int) -> str:
        return (self._now + timedelta(minutes=self._random.randint(1, most))).isoformat()

    def _perhaps_later(self) -> dict[str, str]:
        return {"effective_at": self._in_minutes(600)} if self._random.random() < 0.3 else {}

    def _member(self) -> str:
        return self._random.choice(MEMBERS)

    def _trading_day(self) -> date:
        return self._tomorrow if self._now.time() >= time(15) else self._now.date()

    def _contract(self, day: date | None = None) -> str:
        hour, kind = self._random.choice(_HOURS), self._random.random()
        if (day or self._trading_day()) == self._now.date() and hour <= self._now.hour + 2:
            hour = _HOURS[-1]
        period = f"H{hour:02}"
        if kind < 0.1 and hour in (1, 10):
            period += f"-H{hour + 1:02}"
        elif kind > 0.85 and 30 in self._calendar.rules.period_minutes:
            period = f"HH{2 * hour:02}"
        return f"{ZONE}:{day or self._trading_day()}:{period}"

    def _price(self, around: int) -> str:
        is_negative = self._calendar.rules.intraday.min_price < 0 and self._random.random() < 0.15
        return f"{(-1 if is_negative else 1) * (around + self._random.randrange(5_000) / 100):.2f}"

    def _quantity(self, most: int = 5) -> str:
        return f"{self._random.randint(1, 10 * most) / 10}"

    def found_the_market(self) -> None:
        for name in MEMBERS:
            roles = [_ROLES.get(name, "trader")]
            added = self._send("add_participant", participant=name, market_roles=roles)
            self._tokens[name] = added["token_id"]
            funds = 30_000 if name == "Shoestring" else self._random.choice([300_000, 3_000_000])
            self._send("deposit", participant=name, amount=funds)
            self._send("deposit_cover", participant=name, amount=self._random.choice([1, 20_000]))
        self._tso = self._send("issue_token", role="tso")["token_id"]
        self._send("authorise", self._tokens["Supplier"], participant="Dealer")
        unit = {"eic": "10YUA-WEPS-----0", "zone": ZONE, "technology": "gas", "capacity": 60}
        self._send("register_unit", unit="G1", participant="Plant", **unit)
        self.metered_days = [self._now.date() + later * ONE_DAY for later in (1, 2)]
        self._require_readings("Plant")

    def _order(self, who: str, side: str, contract: str, price: str, quantity: str) -> None:
        is_delegated = who == "Supplier" and self._random.random() < 0.4
        sender = (self._tokens["Dealer"], who) if is_delegated else (self._tokens[who], None)
        name = f"o{next(self._order_ids)}"
        self._orders.append((who, name))
        terms: dict[str, Any] = {"contract": contract, "side": side, "price": price}
        terms |= self._random.choice([{}, {}, {}, {"execution": "fok"}, {"peak_quantity": 0.1}])
        self._send("new_order", *sender, client_order_id=name, quantity=quantity, **terms)

    def trade(self) -> None:
        contract, price, quantity = self._contract(), self._price(3_000), self._quantity()
        for side in self._random.sample(["buy", "sell"], 2):
            self._order(self._member(), side, contract, price, quantity)

    def rest_orders(self) -> None:
        who, contract = self._member(), self._contract()
        side, around = self._random.choice([("sell", 3_020), ("sell", 3_020), ("buy", 2_980)])
        for _ in range(self._random.randint(1, 4)):
            self._order(who, side, contract, self._price(around), self._quantity(3))

    def touch_an_order(self) -> None:
        for who, name in self._orders[-6:]:
            kind = self._random.choice(["activate_order", "activate_order", "cancel_order"])
            self._send(kind, self._tokens[who], client_order_id=name)

    def spend_it_all(self) -> None:
        """A purchase, and then a withdrawal of every kopiyka that it leaves."""
        contract, price = self._contract(), self._price(3_000)
        self._order("Plant", "sell", contract, price, "0.5")
        self._order("Shoestring", "buy", contract, price, "0.5")
        self._withdraw_all("Shoestring")

    def _withdraw_all(self, who: str) -> None:
        whole, _, fraction = self._send("get_account", participant=who)["available"].partition(".")
        self._send("withdraw", participant=who, amount=f"{whole}.{fraction[:2] or 0}")

    def move_money(self) -> None:
        who, choice = self._member(), self._random.random()
        if choice < 0.55:
            amount = self._random.choice([500, 20_000, 400_000])
            self._send("deposit", participant=who, amount=amount)
        elif choice < 0.8:
            self._withdraw_all(who)
        else:
            kind = self._random.choice(["deposit_cover", "withdraw_cover"])
            self._send(kind, participant=who, amount=self._random.choice([1, 10_000]))

    def bid(self) -> None:
        day = self._tomorrow + self._random.choice([0, 0, 0, 1]) * ONE_DAY
        seller, buyer = self._random.sample(MEMBERS, 2)
        for who, side, around in ((seller, "sell", 2_900), (buyer, "buy", 3_100)):
            is_block = self._random.random() < 0.2
            price, quantity = self._price(around), self._quantity(8)
            steps = [
                {"period": hour, "price": price, "quantity": quantity}
                for hour in ((10, 11) if is_block else self._random.sample(_HOURS, 3))
            ]
            zone = OTHER_ZONE if self._random.random() < 0.1 else ZONE
            order = {"order_id": f"{side}{self._random.randrange(2)}", "zone": zone, "side": side}
            order |= {"kind": "block"} if is_block else {}
            orders = [{**order, "steps": steps}]
            self._send("submit_auction_orders", self._tokens[who], day=str(day), orders=orders)

    def couple_zones(self) -> None:
        zones = self._random.sample([ZONE, OTHER_ZONE], 2)
        contract = f"{zones[0]}:{self._tomorrow}:BASE"
        self._send(
            "set_auction_capacity", self._tso, contract=contract, to_zone=zones[1], quantity=2
        )

    def register_bilateral(self) -> None:
        seller, buyer = self._random.sample(MEMBERS, 2)
        terms = {"contract": self._contract(self._tomorrow + ONE_DAY), "quantity": self._quantity()}
        for who, other, side in ((seller, buyer, "sell"), (buyer, seller, "buy")):
            line = {"counterparty": other, "side": side, **terms}
            self._send("register_bilaterals", self._tokens[who], contracts=[line])

    def recall(self) -> None:
        latest = self._site.server.exchange.engine.core.counters.last_trade_id
        self._send("request_recall", trade_id=max(latest - self._random.randrange(3), 1))
        if self._random.random() < 0.5:
            self.decide_recalls()

    def decide_recalls(self) -> None:
        for recall in self._send("list_recalls")["recalls"]:
            approve = self._random.random() < 0.8
            self._send("decide_recall", trade_id=recall["trade_id"], approve=approve)

    def limit_sales(self) -> None:
        day = self._random.choice([self._trading_day(), self._trading_day(), self._tomorrow])
        contract = self._random.choice([self._contract(day), f"{ZONE}:{day}:BASE"])
        terms = {"participant": self._member(), "contract": contract, **self._perhaps_later()}
        quantity = self._random.choice([None, 0, 1, 2, 4])
        self._send("set_sale_limit", self._tso, quantity=quantity, **terms)

    def limit_auction_sales(self) -> None:
        terms = {"participant": self._member(), "contract": f"{ZONE}:{self._tomorrow}:BASE"}
        self._send("set_auction_sale_limit", self._tso, quantity=self._quantity(9), **terms)

    def limit_trade(self) -> None:
        amount = self._random.choice([None, None, 10_000, 60_000])
        terms = {"participant": self._member(), "amount": amount, **self._perhaps_later()}
        self._send("set_trade_limit", **terms)

    def change_standing(self) -> None:
        condition = self._random.choice(["access", "imbalance_agreement", "market_agreement"])
        who = self._member()
        self._send("set_standing", participant=who, **{condition: False}, **self._perhaps_later())
        mended = {condition: True, "effective_at": self._in_minutes(1_500)}
        self._send("set_standing", participant=who, **mended)

    def answer_sale_checks(self) -> None:
        for check in self._send("list_sale_checks", self._tso).get("checks", ()):
            answer = {"day": check["day"], "participant": check["participant"]}
            self._send("confirm_sales", self._tso, confirmed=self._random.random() < 0.6, **answer)

    def replace_the_tso_token(self) -> None:
        self._send("revoke_token", token_id=self._tso)
        self._tso = self._send("issue_token", role="tso")["token_id"]

    def move_the_gate(self) -> None:
        self._send("reschedule_auction", day=str(self._tomorrow), closes_at=self._in_minutes(400))

    def cancel_the_auction(self) -> None:
        self._send(
            "cancel_auction", day=str(self._random.choice([self._now.date(), self._tomorrow]))
        )

    def halt(self) -> None:
        self._send("halt", **self._random.choice([{}, {}, {"zone": ZONE}]), **self._perhaps_later())

    def resume(self) -> None:
        self._send("resume")

    def change_rules(self) -> None:
        cap = {"max_price": self._random.choice([3_000, 15_000, 15_000])}
        changes = self._random.choice(
            [{"auction": cap}, {"intraday": cap}, {"fee": self._price(5)}]
        )
        self._send("change_rules", changes=changes)

    def postpone_opening(self) -> None:
        self._send("postpone_opening", day=str(self._tomorrow), opens_at=self._in_minutes(500))

    def maintain(self) -> None:
        starts_at, ends_at = sorted(self._in_minutes(400) for _ in range(2))
        self._send("schedule_maintenance", starts_at=starts_at, ends_at=ends_at)

    def reissue(self) -> None:
        day = self._now.date() - self._random.randrange(6) * ONE_DAY
        terms = {"participant": self._member(), "day": str(day), "reason": "an error"}
        market = self._random.choice(["day_ahead", "intraday"])
        adjustment = self._random.choice([100, -100, -50_000])
        self._send("reissue_statement", market=market, adjustment=adjustment, **terms)

    def balance(self) -> None:
        terms = {"contract": self._contract(), "direction": "up"}
        bid = {"unit": "G1", "steps": [{"price": 5_000, "quantity": 10}], **terms}
        self._send("submit_balancing_bids", self._tokens["Plant"], bids=[bid])
        self._send("set_balancing_need", self._tso, quantity=2, **terms)

    def _require_readings(self, who: str) -> None:
        first, last = map(str, self.metered_days)
        self._send("set_metered", participant=who, zone=ZONE, from_day=first, to_day=last)

    def read_meters(self) -> None:
        """Now and then a day is left out, and a later reading corrects the month."""
        for who in ("Plant", self._random.choice(MEMBERS[1:])):
            for day in self.metered_days[self._random.random() < 0.15 :]:
                periods = self._calendar.period_count(day, min(self._calendar.rules.period_minutes))
                energy, nothing = [self._random.randrange(3) / 10] * periods, [0] * periods
                flows = (energy, nothing) if who == "Plant" else (nothing, energy)
                reading = {"participant": who, "zone": ZONE, "day": str(day)}
                readings = [{**reading, "injection": flows[0], "offtake": flows[1]}]
                if self._send("submit_meter_data", readings=readings)["type"] != "error":
                    self._require_readings(who)

    def steer_jobs(self) -> None:
        for job in self._send("list_jobs")["jobs"]:
            # Nobody gives up a nomination lightly: the audit could not tell it from a lost one.
            can_call_off = not job["job"].startswith("nominations") and self._random.random() < 0.3
            self._send("call_off_job" if can_call_off else "retry_job", job=job["job"])
