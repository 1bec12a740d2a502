import pytest

from clearing.nominations.facts import Issue
from clearing.nominations.schedule_reader import Parties, ScheduleReader, heading
from tests.support.documents import schedule
from wattbook import cim
from wattbook.calendar import Calendar
from wattbook.participants import ParticipantRegistered, Roster
from wattbook.rulebook import load_rulebook
from wattbook.segments import without_pauses

FULL = [(hour, 5) for hour in range(1, 25)]
GOOD = schedule(FULL)


def read(document):
    roster = Roster()
    for number, name in enumerate(("Seller Ltd", "Buyer Ltd", "Other Ltd")):
        roster.registered(ParticipantRegistered(number, name, None, ("trader",)))
    root = cim.parse(document, "Schedule_MarketDocument")
    heading(root)
    rules = load_rulebook("ukraine")
    parties = Parties(roster, rules.nominations.national_scheme)
    return without_pauses(ScheduleReader(Calendar(rules), roster, parties, 0).lines(root))


@pytest.mark.parametrize(
    ("start", "end", "last"),
    [
        ("2026-12-21T22:00Z", "2026-12-22T22:00Z", "2026-12-22:H24"),
        ("2026-03-28T22:00Z", "2026-03-29T21:00Z", "2026-03-29:H23"),
        ("2026-10-24T21:00Z", "2026-10-25T22:00Z", "2026-10-25:H25"),
    ],
)
def test_curve_type_a03_fills_gaps_to_the_end_of_the_day(start, end, last):
    lines = read(schedule([(4, 7), (1, 5)], start, end, "A03"))
    assert [line.quantity for line in lines] == [5] * 3 + [7] * (int(last[-2:]) - 3)
    assert (lines[-1].counterparty, lines[-1].side) == ("Buyer Ltd", "sell")
    assert lines[-1].contract == f"UA-IPS:{last}"


def test_a_sale_may_name_its_unit():
    unit = '<marketEvaluationPoint.mRID codingScheme="NUA">G1</marketEvaluationPoint.mRID>'
    assert {line.unit for line in read(GOOD.replace("<in_M", unit + "<in_M"))} == {"G1"}


FAULTS = {
    "position 3 is repeated": schedule([*FULL, (3, 5)]),
    "position 24 is missing": schedule(FULL[:-1]),
    "position 1 is missing": schedule(FULL[1:], curve="A03"),
    "position 25 is beyond": schedule([*FULL, (25, 5)]),
    "'NaN' is not MW": schedule([(1, "NaN")], curve="A03"),
    "'-1' is not MW": schedule([(1, -1)], curve="A03"),
    "'10Y1001C--000183' is not an EIC": GOOD.replace("000182</in", "000183</in"),
    "without seconds": schedule(FULL, start="2026-12-21T22:00:00Z"),
    "one delivery day": schedule(FULL, start="2026-12-21T23:00Z"),
    "from 2026-12-22T21:00Z is missing": schedule(FULL[:-1]).replace(
        "22:00Z</end></timeInterval>", "21:00Z</end></timeInterval>"
    ),
    "at most 999": GOOD.replace("Number>1<", "Number>1000<"),
    "must be yours": schedule(FULL, sender="Other Ltd"),
    "either the in-party": schedule(FULL, out="Other Ltd"),
    "'Nobody' in scheme 'NUA' is not known": schedule(FULL, out="Nobody"),
    "no periods of 15 minutes": GOOD.replace("PT60M", "PT15M"),
    "no DTD": '<!DOCTYPE a [<!ENTITY b "c">]>' + GOOD,
    "not well-formed": GOOD[:-5],
    "at most 4,194,304 bytes": GOOD + " " * cim.MAX_DOCUMENT_BYTES,
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_is_refused_by_name(cause):
    with pytest.raises(cim.DocumentError, match=cause):
        read(FAULTS[cause])


def test_the_thousandth_nomination_starts_a_new_document():
    issues = [Issue("2026-12-21", "intraday", number) for number in (999, 1000)]
    assert [(each.document_id, each.revision) for each in issues] == [
        ("2026-12-21-intraday", 999),
        ("2026-12-21-intraday-2", 1),
    ]
