import asyncio
import csv
import io
from datetime import date

import pytest

from clearing.nominations.exports import write_schedule
from clearing.reports.export import Wanted
from gateway import nominator
from gateway.archive import Archive
from persistence.segments import FolderLog
from persistence.snapshots import Snapshots
from tests.gateway.test_auction import DAY, H10, bid, reaches, submit
from tests.support.documents import (
    ACKNOWLEDGEMENT_XSD,
    SCHEDULE_XSD,
    acknowledgement,
    schedule,
    series_in,
    validated,
)
from tests.support.service import exchange, new_order, raw_socket
from tests.support.venue import ask, at, open_venue, outcome

MARKET = "UNSET-EXCHANGE"
SALE, PURCHASE = ("Seller Ltd", MARKET), (MARKET, "Buyer Ltd")
INTRADAY = "2026-12-21-intraday"


def export(data, day="2026-12-21", file_format="xml", **options):
    history, out = Archive(FolderLog(data), Snapshots(data)), io.BytesIO()
    write_schedule(history, Wanted(date.fromisoformat(day), file_format, **options), out)
    return out.getvalue()


async def listed(venue, **query):
    """Once nothing is left to write."""
    async with asyncio.timeout(30):
        while True:
            found = (await ask(venue.operator, "list_nominations", **query))["nominations"]
            if all(each["status"] != "due" for each in found):
                return [(each["revision"], each["status"], *each["reasons"]) for each in found]
            await asyncio.sleep(0.05)


async def test_each_gate_and_recall_raises_the_revision(tmp_path, shared):
    async with open_venue(tmp_path) as venue:
        outbox = venue.data / "outbox"
        first = await venue.trade()
        await venue.trade("later", contract="UA-IPS:2026-12-21:H11", quantity=2.5)
        await venue.do("set_clock", time=at("07:59", 21))
        assert (await listed(venue), outbox.exists()) == ([], False)
        await venue.do("set_clock", time=at("08:59", 21))
        await venue.do("request_recall", trade_id=first)
        await venue.do("decide_recall", trade_id=first, approve=True)
        await venue.do("set_clock", time=at("12:00", 21))
        assert await listed(venue) == [(n, "unacknowledged") for n in (1, 2, 3)]
        await venue.do("change_rules", changes={"nominations": {"sender_role": "A08"}})
        for revision, points in enumerate([{10: 1}, {}, {11: 2.5}], 1):
            for kind in ("csv", "xlsx", "xml"):
                path = outbox / f"schedule-{INTRADAY}-r00{revision}.{kind}"
                content = path.read_bytes()
                assert content == export(venue.data, file_format=kind, revision=revision)
                path.unlink()
            root = validated(shared, SCHEDULE_XSD, content)
            assert series_in(root) == {SALE: points, PURCHASE: points}
            assert root.findtext("{*}revisionNumber") == str(revision)
    assert list(outbox.iterdir()) == []


async def test_a_period_is_nominated_when_its_trades_net_to_zero(tmp_path, shared):
    async with open_venue(tmp_path) as venue:
        await venue.trade()
        await venue.buyer.tell(new_order("back", "sell"))
        await venue.seller.tell(new_order("back"))
    async with exchange(tmp_path, clock=at("20:00", 21)) as service:
        venue.operator = await venue.stack.enter_async_context(
            raw_socket(service.url, service.operator_token)
        )
        async with venue.stack:
            assert await listed(venue) == [(1, "unacknowledged")]
    content = (venue.data / "outbox" / f"schedule-{INTRADAY}-r001.xml").read_bytes()
    root = validated(shared, SCHEDULE_XSD, content)
    assert list(series_in(root).values()) == [{10: 1}] * 4
    assert root.findtext("{*}createdDateTime") == "2026-12-21T06:00:00Z"


async def test_the_tso_answers_by_message_and_by_file(tmp_path, shared, monkeypatch):
    monkeypatch.setattr(nominator, "INBOX_SECONDS", 0.02)
    async with open_venue(tmp_path) as venue:
        trade_id = await venue.trade()
        await venue.do("set_clock", time=at("08:00", 21))
        await listed(venue)
        tso = await venue.connect(await venue.issue("tso"))
        fault = "<Reason><code>A09</code><text>Mismatch</text></Reason>"
        series = f"<Rejected_TimeSeries><mRID>0-0-1-X</mRID>{fault}</Rejected_TimeSeries>"
        refusal = acknowledgement(INTRADAY, 1, "A02", series)
        validated(shared, ACKNOWLEDGEMENT_XSD, refusal.encode())
        assert await outcome(tso, "acknowledge_nomination", document=refusal) == "ok"
        assert await listed(venue, outstanding=True) == [
            (1, "refused", "A02", "series 0-0-1-X: A09 Mismatch")
        ]
        await venue.do("request_recall", trade_id=trade_id)
        await venue.do("decide_recall", trade_id=trade_id, approve=True)
        assert await listed(venue, outstanding=True) == [(2, "unacknowledged")]
        emptied = validated(shared, SCHEDULE_XSD, export(venue.data, revision=2))
        assert series_in(emptied) == {SALE: {}, PURCHASE: {}}
        inbox = venue.data / "inbox"
        for revision in (2, 3):
            (inbox / f"{revision}.xml").write_text(acknowledgement(INTRADAY, revision))
        async with asyncio.timeout(20):
            while list(inbox.glob("*.xml")):
                await asyncio.sleep(0.02)
        assert await listed(venue, outstanding=True) == []
        assert "unknown_nomination" in (inbox / "unusable" / "3.txt").read_text()


async def test_each_zone_balances_after_a_coupled_auction(tmp_path, shared):
    async with open_venue(tmp_path) as venue:
        await venue.do("change_rules", changes={"auction": {"additional_minutes": 0}})
        await venue.do("set_auction_capacity", contract=H10, to_zone="UA-BEI", quantity=4)
        await submit(venue.buyer, bid("b", "buy", 4000, 10, zone="UA-BEI"))
        await submit(venue.seller, bid("s", "sell", 3000, 10))
        await venue.do("set_clock", time=at("12:00", 21))
        await reaches(venue.other, "cleared")
        assert await listed(venue) == [(1, "unacknowledged")]
        content = (venue.data / "outbox" / f"schedule-{DAY}-day_ahead-r001.xml").read_bytes()
        assert series_in(validated(shared, SCHEDULE_XSD, content)) == {
            SALE: {10: 4},
            (MARKET, MARKET): {10: 4},
            PURCHASE: {10: 4},
        }
        await venue.do("set_clock", time=at("16:00", 21))
        await venue.trade(contract=H10)
        own = export(venue.data, DAY, participant="Seller Ltd", is_own_view=True)
        assert series_in(validated(shared, SCHEDULE_XSD, own)) == {SALE: {10: 5}}
        table = export(venue.data, DAY, "csv", zone="UA-IPS").decode()
        rows = [row for row in csv.DictReader(io.StringIO(table)) if row["contract"] == H10]
        assert {row["side"]: row["quantity"] for row in rows} == {
            "sell": "5.0",
            "buy": "1.0",
            "flow": "4.0",
        }


@pytest.mark.parametrize(
    ("rules", "clock", "day", "periods", "count", "points"),
    [
        ("ukraine", "03-28", "03-29", ["UA-IPS:H22", "UA-IPS:H23"], 23, {22: 1, 23: 1}),
        ("ukraine", "10-24", "10-25", ["UA-BEI:H25"], 25, {25: 1}),
        ("europe", "10-24", "10-25", ["EU:H25", "EU:Q99"], 100, {97: 1, 98: 1, 99: 2, 100: 1}),
    ],
)
async def test_short_and_long_days(tmp_path, shared, rules, clock, day, periods, count, points):
    async with exchange(tmp_path, rules, f"2026-{clock}T18:00:00+02:00") as service:
        for name, side in (("=A very long name <Ltd>", "sell"), ("=B<", "buy")):
            async with raw_socket(service.url, await service.add_trader(name)) as socket:
                for period in periods:
                    contract = period.replace(":", f":2026-{day}:")
                    await socket.tell(new_order(period, side, contract=contract))
        root = validated(shared, SCHEDULE_XSD, export(service.data, f"2026-{day}"))
    assert list(series_in(root).values()) == [points, points]
    assert (MARKET, "=B<") in series_in(root)
    assert len(list(root.iter("{*}Point"))) == 2 * count


@pytest.mark.parametrize(
    ("points", "reason"),
    [([(1, 0), (9, 5)], None), ([(1, 5), (1, 6)], "series 's': position 1 is repeated")],
)
async def test_a_schedule_is_acknowledged(tmp_path, shared, points, reason):
    async with open_venue(tmp_path) as venue:
        reply = await ask(venue.seller, "submit_schedule", document=schedule(points, curve="A03"))
        assert (reply["accepted"], reply["reason"]) == (reason is None, reason)
        root = validated(shared, ACKNOWLEDGEMENT_XSD, reply["document"].encode())
        assert root.findtext("{*}Reason/{*}code") == ("A02" if reason else "A01")
        registered = (await ask(venue.seller, "list_bilaterals", day=DAY))["contracts"]
        assert [(each["contract"][-3:], each["yours"]) for each in registered] == (
            [] if reason else [(f"H{hour:02}", 5) for hour in range(9, 25)]
        )
