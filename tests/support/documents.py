"""IEC 62325 documents as the TSO and participants write and read them."""

from lxml import etree

SCHEDULE_XSD = "iec62325-451-2-schedule_v5_2.xsd"
ACKNOWLEDGEMENT_XSD = "iec62325-451-1-acknowledgement_v8_1.xsd"


def validated(shared, schema, content):
    root = etree.fromstring(content)
    etree.XMLSchema(etree.parse(shared / "schemas" / schema)).assertValid(root)
    return root


def series_in(root):
    """MW by seller and buyer, then by position. Zeros are left out."""
    found = {}
    for series in root.iter("{*}TimeSeries"):
        parties = (series.findtext(f"{{*}}{way}_MarketParticipant.mRID") for way in ("out", "in"))
        points = ((int(point[0].text), float(point[1].text)) for point in series.iter("{*}Point"))
        found.setdefault(tuple(parties), {}).update({at: mw for at, mw in points if mw})
    return found


def acknowledgement(document_id, revision, code="A01", more=""):
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<Acknowledgement_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-1:acknowledgementdocument:8:1">
  <mRID>1</mRID><createdDateTime>2026-12-21T06:01:00Z</createdDateTime>
  <sender_MarketParticipant.mRID codingScheme="NUA">TSO</sender_MarketParticipant.mRID>
  <sender_MarketParticipant.marketRole.type>A04</sender_MarketParticipant.marketRole.type>
  <receiver_MarketParticipant.mRID codingScheme="NUA">MO</receiver_MarketParticipant.mRID>
  <received_MarketDocument.mRID>{document_id}</received_MarketDocument.mRID>
  <received_MarketDocument.revisionNumber>{revision}</received_MarketDocument.revisionNumber>
  {more}<Reason><code>{code}</code></Reason>
</Acknowledgement_MarketDocument>"""


def schedule(points, start="2026-12-21T22:00Z", end="2026-12-22T22:00Z", curve="A01", **parties):
    """Seller Ltd's sale to Buyer Ltd in UA-IPS. `points` are pairs of position and MW."""
    ids = {"sender": "Seller Ltd", "out": "Seller Ltd", "in": "Buyer Ltd", **parties}
    sender, seller, buyer = (
        f'<{way}_MarketParticipant.mRID codingScheme="NUA">{name}</{way}_MarketParticipant.mRID>'
        for way, name in ids.items()
    )
    interval = f"<start>{start}</start><end>{end}</end>"
    written = "".join(
        f"<Point><position>{at}</position><quantity>{mw}</quantity></Point>" for at, mw in points
    )
    return f"""<Schedule_MarketDocument
xmlns="urn:iec62325.351:tc57wg16:451-2:scheduledocument:5:2">
<mRID>mine</mRID><revisionNumber>1</revisionNumber>{sender}
<receiver_MarketParticipant.mRID codingScheme="NUA">MO</receiver_MarketParticipant.mRID>
<schedule_Time_Period.timeInterval>{interval}</schedule_Time_Period.timeInterval>
<domain.mRID codingScheme="A01">10Y1001C--000182</domain.mRID>
<TimeSeries><mRID>s</mRID>
<in_Domain.mRID codingScheme="A01">10Y1001C--000182</in_Domain.mRID>
<out_Domain.mRID codingScheme="A01">10Y1001C--000182</out_Domain.mRID>{buyer}{seller}
<measurement_Unit.name>MAW</measurement_Unit.name><curveType>{curve}</curveType>
<Period><timeInterval>{interval}</timeInterval><resolution>PT60M</resolution>{written}</Period>
</TimeSeries></Schedule_MarketDocument>"""


def joined(schedules):
    """The first schedule, with the series of all the others too."""
    series = (each[each.index("<TimeSeries>") : each.rindex("</")] for each in schedules[1:])
    head, _, tail = schedules[0].rpartition("</")
    return f"{head}{''.join(series)}</{tail}"
