"""Meter data on a running exchange: versions, gaps, the export and the file command."""

import asyncio
import csv
import io
import sys
from datetime import date

import pytest

from clearing.metering.meters import Meters
from clearing.metering.readings import Readings
from clearing.reports.export import Wanted
from gateway import catalogue
from gateway.chores import in_steps
from persistence.segments import FolderLog
from persistence.store import Store
from tests.support.service import ROOT, exchange, raw_socket
from tests.support.venue import ask, at, open_venue, outcome
from wattbook.calendar import Calendar
from wattbook.errors import InputError
from wattbook.meter_files import read_meter_data
from wattbook.rulebook import load_rulebook

DECEMBER, FIRST = date(2026, 12, 1), "2026-12-01"
BUYER = {"participant": "Buyer Ltd", "zone": "UA-IPS"}
UNIT = {"unit": "G1", "eic": "62W000000000001G", "zone": "UA-IPS", "technology": "gas"}
HEADER = "participant,zone,day,period,injection,offtake\n"


def line(day=FIRST, offtake=(1,) * 24, **more):
    injection = [None if each is None else 0 for each in offtake]
    return {**BUYER, "day": day, "injection": injection, "offtake": offtake, **more}


async def submit(venue, *lines):
    return await ask(venue.operator, "submit_meter_data", readings=lines)


async def gaps(socket, day=FIRST, **fields):
    return (await ask(socket, "list_meter_gaps", day=day, **fields))["gaps"]


def exported(data, day=DECEMBER, **wanted):
    catalogue.write("meter-data", Wanted(day, "csv", **wanted), Store(data), out := io.BytesIO())
    return list(csv.DictReader(out.getvalue().decode().splitlines()))


async def test_a_correction_raises_the_version_and_the_old_one_stays(tmp_path):
    async with open_venue(tmp_path) as venue:
        first = line(offtake=[4000.000001, "0.07", None, 0])
        assert (await submit(venue, first))["versions"] == [1]
        for from_log in (False, True):
            await venue.restart(from_log)
            again = await submit(venue, first)
            assert (again["versions"], again["unchanged"]) == ([1], 1)
        assert (await submit(venue, line(offtake=[1.1], first_period=2)))["versions"] == [2]
        assert (await submit(venue, line(participant="Other Ltd")))["versions"] == [1]

    def cells(**wanted):
        rows = exported(venue.data, participant="Buyer Ltd", **wanted)
        assert len(rows) == 24
        return [(row["offtake"], row["version"]) for row in rows[:4]]

    assert cells() == [("4000.000001", "1"), ("1.1", "2"), ("", ""), ("0", "1")]
    assert cells(revision=1)[1] == ("0.07", "1")
    assert len(exported(venue.data)) == 48
    assert exported(venue.data, zone="UA-BEI") == []

    state = venue.service.server.sequencer.exchange
    readings, meters = Readings(state.in_force.calendar, DECEMBER), state.segment(Meters)
    for entry in FolderLog(venue.data).read(1):
        readings.add(entry)
    assert readings.days[0, 0, DECEMBER].offtake_wh[:2].tolist() == [4_000_000_001, 1_100_000]
    assert readings.missing(state.roster) == ["Buyer Ltd, UA-IPS, 2026-12-01: H03, H05-H24"]
    assert readings.missing(state.roster, meters.expected(DECEMBER)) == await in_steps(
        meters.missing(DECEMBER)
    )
    assert len(await in_steps(meters.missing(DECEMBER))) == 31 + 30


async def test_who_must_have_readings(venue):
    assert await gaps(venue.operator) == []
    await venue.do("register_unit", participant="Seller Ltd", capacity=1, **UNIT)
    await venue.do("set_metered", participant="Other Ltd", zone="ua-bei", from_day="2026-12-19")
    await submit(venue, *(line(f"2026-12-{day:02}") for day in range(2, 20)))
    for from_log in (False, True):
        await venue.restart(from_log)
        assert await gaps(venue.operator) == [
            "Buyer Ltd, UA-IPS, 2026-12-01: H01-H24",
            "Buyer Ltd, UA-IPS, 2026-12-20: H01-H17",
            "Seller Ltd, UA-IPS, 2026-12-20: H01-H17",
            "Other Ltd, UA-BEI, 2026-12-19: H01-H24",
            "Other Ltd, UA-BEI, 2026-12-20: H01-H17",
        ]
    assert await gaps(venue.seller) == ["Seller Ltd, UA-IPS, 2026-12-20: H01-H17"]
    await venue.do("set_metered", **BUYER, from_day="2026-12-02", to_day="2026-12-19")
    await venue.do("set_metered", participant="Other Ltd", zone="UA-BEI", metered=False)
    assert await gaps(venue.operator) == await gaps(venue.seller)
    assert await gaps(venue.operator, "2026-11-30") == []
    assert await outcome(venue.operator, "set_metered", **BUYER, to_day=FIRST) == "invalid_message"


async def test_bad_readings_are_refused_by_name_and_nothing_is_kept(venue):
    for bad, code, words in [
        (line(offtake=[1, -1]), "invalid_message", "period 2: a reading is from 0"),
        (line(offtake=[100_000.000001]), "invalid_message", "to 100,000 MWh"),
        (line(offtake=["NaN"]), "invalid_message", "from 0"),
        (line(offtake=["1e999999"]), "invalid_message", "from 0"),
        (line(offtake=["1e-999999999"]), "invalid_message", "whole Wh"),
        (line(offtake=["1." + "0" * 40 + "1"]), "invalid_message", "whole Wh"),
        (line(offtake=[0.0000005]), "invalid_message", "whole Wh"),
        (line(offtake=[None]), "invalid_message", "every reading is null"),
        (line(offtake=[1], injection=[None]), "invalid_message", "give both"),
        (line(injection=[1]), "invalid_message", "equally long"),
        (line("2026-03-29"), "invalid_message", "has 23 periods, not 24"),
        (line("2026-12-02"), "invalid_message", "given twice"),
        (line("9999-12-31"), "invalid_message", "delivery day"),
        (line(zone="PL"), "invalid_message", "no zone"),
        (line(participant="Nobody"), "unknown_participant", "Nobody"),
        (line("2026-12-20", [1] * 18), "not_delivered", "period 18 is not over"),
        (line("2025-11-30"), "gate_closed", "months_back"),
    ]:
        reply = await submit(venue, line("2026-12-02"), bad)
        assert (reply["code"], words in reply["message"]) == (code, True), reply
    assert await gaps(venue.operator) == []
    edges = line("2026-12-20", [100_000] * 17), line("2025-12-01"), line("2026-10-25", [1] * 25)
    assert (await submit(venue, *edges))["versions"] == [1, 1, 1]


async def test_an_old_month_leaves_memory_only_once_it_is_complete(tmp_path):
    async with open_venue(tmp_path) as venue:
        await venue.do("set_metered", **BUYER, from_day="2026-09-30")
        await submit(venue, line("2026-09-30"), line("2026-10-31"))
        await venue.do("change_rules", changes={"metering": {"months_back": 1}})
        await submit(venue, line())
        await venue.restart()
        meters = venue.service.server.sequencer.exchange.segment(Meters)
        assert sorted(meters.state.months) == [date(2026, 10, 1), DECEMBER]
        assert [len(await in_steps(meters.missing(date(2026, month, 1)))) for month in (9, 10)] == [
            0,
            30,
        ]
        await venue.do("change_rules", changes={"metering": {"months_back": 12}})
        assert (await submit(venue, line("2026-09-30")))["code"] == "gate_closed"
        assert (await submit(venue, line("2026-10-31", [2])))["versions"] == [2]


async def test_quarter_hours_on_the_longest_day(tmp_path):
    async with (
        exchange(tmp_path, "europe", at("17:00")) as service,
        raw_socket(service.url, service.operator_token) as operator,
    ):
        await service.add_trader("Buyer Ltd")
        readings = [line("2026-10-25", [0.25] * 99, zone="EU")]
        assert await outcome(operator, "submit_meter_data", readings=readings) == (
            "meter_data_accepted"
        )
        assert "Buyer Ltd, EU, 2026-10-25: Q100" in await gaps(operator, "2026-10-25")
    rows = exported(service.data, date(2026, 10, 25))
    assert [rows[n]["start"][11:] for n in (8, 12)] == ["02:00:00+02:00", "02:00:00+01:00"]


async def test_a_file_is_sent_in_parts_and_can_be_sent_again(venue, tmp_path):
    days = [f"2026-{month}-{day:02}" for month in ("08", "09", 10, 11) for day in range(1, 29)]
    text = HEADER + "".join(f"Buyer Ltd,ua-ips,{day},H02,0,1.5\n" for day in days)

    async def send(content):
        (path := tmp_path / "meters.csv").write_text(content)
        command = sys.executable, "-m", "cli.main", "meter", path, "--data", venue.data
        pipes = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.STDOUT}
        process = await asyncio.create_subprocess_exec(*command, cwd=ROOT, **pipes)
        return (await process.communicate())[0].decode(), process.returncode

    said, status = await send(text + f"Nobody,UA-IPS,{FIRST},1,0,0\n")
    assert (status, "'Nobody'. The first 100 of 113 days were taken" in said) == (2, True), said
    assert await send(text) == ("Days of readings: 12 stored, 100 unchanged\n", 0)
    assert [row["offtake"] for row in exported(venue.data, date(2026, 11, 28))[:3]] == [
        "",
        "1.5",
        "",
    ]


def read(tmp_path, text):
    (path := tmp_path / "meters.csv").write_text(text)
    return read_meter_data(path, Calendar(load_rulebook()))


def test_a_file_leaves_gaps_open(tmp_path):
    rows = "A;UA-IPS;25.10.2026;25;0;1,5\nA;UA-IPS;25.10.2026;24;;\nA;UA-IPS;25.10.2026;23;2;0\n"
    (day,) = read(tmp_path, HEADER.replace(",", ";") + rows)
    assert (day.first_period, day.injection, day.offtake) == (23, [2, None, 0], [0, None, 1.5])


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("", "holds no readings"),
        (",UA-IPS,2026-12-01,1,0,0", "participant.*empty"),
        ("A\tB,UA-IPS,2026-12-01,1,0,0", "participant.*a tab"),
        ("A,PL,2026-12-01,1,0,0", "row 2.*no zone"),
        ("A,UA-IPS,,1,0,0", "day.*empty"),
        ("A,UA-IPS,1999-12-01,1,0,0", "row 2.*delivery day"),
        ("A,UA-IPS,2026-12-01,25,0,0", "24 periods"),
        ("A,UA-IPS,2026-12-01,Q01,0,0", "60 minutes"),
        ("A,UA-IPS,2026-12-01,1,,1", "injection.*write 0"),
        ("A,UA-IPS,2026-12-01,1,0,0.0000001", "offtake.*whole Wh"),
        ("A,UA-IPS,2026-12-01,1,0,0\nA,ua-ips,2026-12-01,H01,0,0", "row 2 has this reading"),
    ],
)
def test_a_bad_file_is_refused_by_row(tmp_path, rows, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, HEADER + rows)
