"""The compiled and hand-written short cuts must agree with the libraries that they pass by."""

import json
import random

import msgspec
from websockets.frames import Frame, Opcode

from gateway.decoding import decode_frame
from gateway.fast.reader import OrderReader
from gateway.fast.writer import EventWriter
from gateway.framing import FOR_THE_LIBRARY, FrameSplitter, frame_header
from gateway.settings import Guards
from wattbook.calendar import Calendar
from wattbook.messages import decode_replies
from wattbook.packing import Packer, contract_key
from wattbook.records import Event, Happened
from wattbook.rulebook import load_rulebook

CALENDAR = Calendar(load_rulebook("europe"))


def key_of(name):
    return contract_key(CALENDAR, name)


def some_order(chance):
    def figure(scale):
        value = chance.randint(-(10**7), 10**8) // 10 ** chance.randint(0, 8) / scale
        return chance.choice([value, str(value), int(value)])

    order = {"type": chance.choice(["new_order", "new_order", "modify_order", "cancel_order"])}
    order["client_order_id"] = "".join(chance.choices("az09 {}[],:", k=chance.randint(1, 40)))
    if order["type"] != "cancel_order":
        order |= {"price": figure(100), "quantity": figure(1000)}
    if order["type"] == "new_order":
        order["contract"] = f"EU:2026-12-{chance.randint(1, 32):02}:Q{chance.randint(0, 97)}"
        order["side"] = chance.choice(["buy", "sell"])
        extras = {"execution": chance.choice(["ioc", "fok", "aon"])}
        extras |= {"peak_quantity": figure(1000), "peak_price_delta": figure(100)}
        order |= dict(chance.sample(sorted(extras.items()), chance.randint(0, 3)))
    if chance.random() < 0.5:
        order["request_id"] = chance.randrange(10 ** chance.randint(1, 18))
    return dict(chance.sample(list(order.items()), len(order)))


def test_whatever_the_order_reader_takes_it_reads_as_the_decoder_does():
    chance, reader, packer = random.Random(1), OrderReader(key_of, 3), Packer(key_of)
    taken_after_damage = 0
    for _ in range(20_000):
        orders = [some_order(chance) for _ in range(chance.randint(1, 3))]
        text = json.dumps(chance.choice([orders, orders[0]]), indent=chance.choice([None, 1]))
        frame = bytearray(text.encode())
        for _ in range(damage := chance.randint(0, 2)):
            at = chance.randrange(len(frame))
            stray = chance.choice([b"", *(bytes([b]) for b in b'"\\,:.-+0e9 {}[]\0\x7f\xd0')])
            frame[at : at + chance.randint(0, 1)] = stray
        commands = reader.read(bytes(frame), 7, 9)
        assert damage or commands is not None, frame
        if commands is not None:
            taken_after_damage += bool(damage)
            requests = [request for request, _ in decode_frame(bytes(frame), Guards())]
            assert commands == b"".join(packer.by_type[type(r)](r, 7, 9) for r in requests), frame
            ids = {at: r.request_id for at, r in enumerate(requests) if r.request_id is not None}
            assert reader.request_ids() == ids
    assert taken_after_damage > 1000
    assert reader.read(json.dumps([some_order(chance)] * 4).encode(), 7, 9) is None


def test_events_are_written_as_their_message_types_are():
    chance, writer = random.Random(2), EventWriter()
    kinds = [kind for kind in Happened if kind != Happened.REJECTED]
    events = [
        Event.new(
            happened=chance.choice(kinds),
            side=chance.randint(0, 1),
            price=chance.randint(-(10**8), 10**8) // 10 ** chance.randint(0, 8),
            power_kw=chance.randint(0, 10**8) // 10 ** chance.randint(0, 8),
            seq=1 + (chance.randrange(2**63 - 1) >> chance.randint(0, 62)),
            contract=key_of(f"EU:2026-12-{chance.randint(1, 31):02}:Q{chance.randint(1, 96)}"),
            client_id="".join(chance.choices('a"\\ї€', k=chance.randint(1, 13))).encode(),
        )
        for _ in range(20_000)
    ]
    parts = [
        bytes(part)
        for row, _, _ in writer.owners(b"".join(map(bytes, events)), 0, CALENDAR, {})
        for part in writer.messages(row)
    ]
    frame = b"[%b]" % b",".join(parts)
    messages = decode_replies(frame)
    assert json.loads(frame) == json.loads(msgspec.json.encode(messages))
    for event, message in zip(events, json.loads(frame), strict=True):
        assert message["seq"] == event.seq
        if event.happened != Happened.GROUP_DONE:
            assert message["client_order_id"] == event.client_id.decode()
            assert message["contract"] == CALENDAR.name(event.contract)
            assert message["quantity"] == event.power_kw / 1000
            assert message.get("price", event.price / 100) == event.price / 100


def test_frames_are_split_the_same_wherever_the_bytes_are_cut():
    chance = random.Random(3)
    whole = [Frame(Opcode.TEXT, chance.randbytes(n)) for n in (0, 125, 126, 65_535, 65_536)]
    others = [Frame(Opcode.BINARY, b"a", fin=False), Frame(Opcode.PING, b"p")]
    others += [Frame(Opcode.TEXT, b"out of turn"), Frame(Opcode.CONT, b"b")]
    other_bytes = [frame.serialize(mask=True) for frame in others]
    stream = b"".join([*other_bytes, *(frame.serialize(mask=True) for frame in whole)])
    for most in (1, 7, 1000, len(stream)):
        splitter, split, at = FrameSplitter(65_536), [], 0
        while at < len(stream):
            split += splitter.split(stream[at : (at := at + chance.randint(1, most))])
        assert split == [(FOR_THE_LIBRARY, b) for b in other_bytes] + [
            (0x81, f.data) for f in whole
        ]
    for frame in whole:
        assert frame_header(0x81, len(frame.data)) + frame.data == frame.serialize(mask=False)
