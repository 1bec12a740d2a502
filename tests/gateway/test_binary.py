import asyncio
import random

import numpy as np
import pytest

from engine.engine import Engine
from gateway.binary_frames import stamped_commands
from gateway.settings import Guards
from tests.support.service import CONTRACT, exchange, fields, new_order, raw_socket
from wattbook import BinaryClient, InputError, RefusedError
from wattbook.binary import COMMAND, EVENT
from wattbook.messages.market_data import ListContracts
from wattbook.packing import client_id
from wattbook.records import Action, Command, Event, Flag, Grouping, Happened, Refusal
from wattbook.units import from_ns

GOOD = {"action": Action.NEW, "price": 400_000, "power_kw": 1000, "client_id": b"a"}


def commands(*rows):
    return np.frombuffer(b"".join(bytes(Command.new(**row)) for row in rows), COMMAND)


async def key_of(client, name=CONTRACT):
    listed = await client.request(ListContracts())
    return next(each.contract_id for each in listed.contracts if each.contract == name)


async def events(client, count):
    received = []
    while sum(map(len, received)) < count:
        received.append(await asyncio.wait_for(client.receive(), 20))
    return np.concatenate(received)


def test_the_layouts_are_those_of_the_manual():
    assert (COMMAND.itemsize, EVENT.itemsize) == (96, 128)
    assert "actor" not in EVENT.names
    for name in EVENT.names:
        assert EVENT.fields[name][1] == Event.fields[name].offset


async def test_records_trade_with_json_and_come_again_on_a_resume(tmp_path):
    async with exchange(tmp_path) as service:
        token, other = await service.add_trader("A"), await service.add_trader("B")
        async with BinaryClient(service.url, token) as client:
            order = GOOD | {"contract": await key_of(client), "client_id": "ордер".encode()}
            await client.send(commands(order, order, order | {"client_id": b"b", "contract": -5}))
            first = await events(client, 3)
            async with raw_socket(service.url, other) as seller:
                told = await seller.tell(new_order("s", "sell", 3900, 0.4))
            live = np.concatenate([first, await events(client, 1)])
        async with BinaryClient(service.url, token, resume_from=0) as client:
            again = await events(client, 4)
    assert fields(told, "type", "price") == [("order_accepted", 3900), ("trade", 4000)]
    assert live[["seq", "happened", "reason", "flags", "power_kw", "open_kw"]].tolist() == [
        (1, Happened.ACCEPTED, 0, Flag.REPLY, 1000, 1000),
        (2, Happened.REJECTED, Refusal.DUPLICATE_ORDER, Flag.REPLY, 1000, 0),
        (3, Happened.REJECTED, Refusal.UNKNOWN_CONTRACT, Flag.REPLY, 1000, 0),
        (4, Happened.TRADED, 0, 0, 400, 600),
    ]
    assert {from_ns(int(t)).isoformat() for t in live["time_ns"]} == {"2026-12-20T15:00:00+00:00"}
    assert again.tobytes() == live.tobytes()


BAD = [
    ([GOOD | {"participant": 1}], "must be zero"),
    ([GOOD | {"actor": 1}], "must be zero"),
    ([GOOD | {"action": 0}], "action must be"),
    ([GOOD | {"action": Action.CANCEL_MANY}], "action must be"),
    ([GOOD | {"side": 2}], "side must be"),
    ([GOOD | {"execution": 4}], "execution from"),
    ([GOOD | {"legs": 1}], "does not use"),
    ([GOOD | {"action": Action.CANCEL}], "does not use"),
    ([GOOD | {"expires_ns": -1000}], "expires_ns"),
    ([GOOD | {"client_id": b""}], "1 to 40 bytes"),
    ([GOOD | {"client_id": b"\xff"}], "1 to 40 bytes"),
    ([{"action": Action.GROUP, "legs": 2, "client_id": b"g"}, GOOD], "same frame"),
    ([{"action": Action.GROUP, "client_id": b"g"}], "same frame"),
    (
        [
            {"action": Action.GROUP, "legs": 1, "client_id": b"g", "mode": Grouping.QUOTES},
            GOOD | {"peak_kw": 100},
        ],
        "plain ones",
    ),
]


async def test_a_frame_with_one_bad_record_is_refused_whole(tmp_path):
    async with exchange(tmp_path) as service:
        async with BinaryClient(service.url, await service.add_trader("A")) as client:
            good = GOOD | {"contract": await key_of(client)}
            for rows, words in BAD:
                await client.send(commands(good, *rows))
                with pytest.raises(RefusedError, match=f"record 1, .*{words}"):
                    await client.receive()
            await client.send(commands(good))
            assert (await events(client, 1))[["seq", "happened"]].tolist() == [(1, 1)]
        async with BinaryClient(service.url, service.operator_token) as operator:
            await operator.send(commands(good))
            with pytest.raises(RefusedError, match="forbidden"):
                await operator.receive()


async def test_the_guards_hold_for_records_too(tmp_path):
    guards = Guards(frame_messages=20)
    async with (
        exchange(tmp_path, guards=guards) as service,
        BinaryClient(service.url, await service.add_trader("A")) as client,
    ):
        bucket = service.server.member_of(0, 0).bucket
        bucket._clock, bucket._filled_at, bucket.level = lambda: 0, 0, 15
        cancels = commands(*[{"action": Action.CANCEL, "client_id": b"a"}] * 10)
        await client.send(cancels)
        await client.send(cancels)
        assert len(await events(client, 10)) == 10
        with pytest.raises(RefusedError, match="rate_limited") as refusal:
            await client.receive()
        assert refusal.value.retry_after > 0
        await client.send(commands(*[GOOD] * 21))
        with pytest.raises(RefusedError, match="too_many_messages"):
            await client.receive()


def test_an_id_passes_just_if_json_could_have_carried_it():
    engine, chance = Engine(lambda key: True), random.Random(1)
    for _ in range(5000):
        raw = bytearray(chance.choices(b"az ~", k=chance.randint(0, 40)))
        for _ in range(chance.randint(0, 2) if raw else 0):
            raw[chance.randrange(len(raw))] = chance.choice(b"\0\0\0\x01\x1f\x7f\x80\xd0\xb0\xff")
        try:
            expected = bool(client_id(raw.rstrip(b"\0").decode()))
        except (InputError, UnicodeDecodeError):
            expected = False
        try:
            frame = bytes(Command.new(**GOOD | {"client_id": bytes(raw)}))
            passed = bool(stamped_commands(engine, frame, 0, 1))
        except InputError:
            passed = False
        assert passed == expected, raw


async def test_random_records_never_break_the_server(tmp_path):
    chance = np.random.default_rng(1)
    extremes = np.array([0, 0, 0, 1, -1, 100, 400_000, 2**31 - 1, -(2**31)])
    async with exchange(tmp_path) as service:
        token = await service.add_trader("A")
        async with (
            BinaryClient(service.url, token) as client,
            raw_socket(service.url, token) as json,
        ):
            key, count = await key_of(client), 5000
            frame = commands(*[GOOD] * count).copy()
            for name in ("price", "power_kw", "peak_kw", "peak_delta"):
                frame[name] = chance.choice(extremes, count)
            frame["side"], frame["execution"] = chance.integers(0, [[2], [4]], (2, count))
            flipped = key ^ np.int64(1) << chance.integers(0, 64, count)
            frame["contract"] = np.where(chance.random(count) < 0.5, key, flipped)
            frame["client_id"] = np.arange(count).astype("S40")
            await client.send(frame)
            told = await json.drain()
            while sum(m["type"] in ("order_accepted", "order_rejected") for m in told) < count:
                told += await json.drain()
            assert (await events(client, len(told)))["seq"].tolist() == [m["seq"] for m in told]
        assert not service.server.sequencer.failure.done()
