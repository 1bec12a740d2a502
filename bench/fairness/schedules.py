"""A participant's IEC 62325 schedule, with as many series as a pattern wants."""

from datetime import date

from lxml import etree

from bench.fairness.market import CALENDAR
from wattbook import cim
from wattbook.calendar import ONE_DAY

_NAMESPACE = "urn:iec62325.351:tc57wg16:451-2:scheduledocument:5:2"


def purchases(buyer: str, sellers: list[str], day: date) -> str:
    """0.1 MW from each of the sellers in every hour, in the first zone."""
    scheme, zone = CALENDAR.rules.nominations.national_scheme, CALENDAR.rules.zones[0]
    area, own_id = cim.identify(zone.eic, zone.name, scheme), cim.identify(None, buyer, scheme)
    bounds_ns = CALENDAR.day_start_ns(day), CALENDAR.day_start_ns(day + ONE_DAY)
    root = cim.document("Schedule_MarketDocument", _NAMESPACE)
    cim.add(root, "mRID", "purchases")
    cim.add(root, "revisionNumber", 1)
    cim.add_id(root, "sender_MarketParticipant.mRID", *own_id)
    cim.add_id(root, "receiver_MarketParticipant.mRID", "MO", scheme)
    cim.add_interval(root, "schedule_Time_Period.timeInterval", *bounds_ns)
    cim.add_id(root, "domain.mRID", *area)
    for seller in sellers:
        series = cim.add(root, "TimeSeries")
        cim.add(series, "mRID", seller)
        cim.add_id(series, "in_Domain.mRID", *area)
        cim.add_id(series, "out_Domain.mRID", *area)
        cim.add_id(series, "in_MarketParticipant.mRID", *own_id)
        cim.add_id(series, "out_MarketParticipant.mRID", *cim.identify(None, seller, scheme))
        cim.add(series, "measurement_Unit.name", "MAW")
        period = cim.add(series, "Period")
        cim.add_interval(period, "timeInterval", *bounds_ns)
        cim.add(period, "resolution", cim.resolution(60))
        for position in range(1, CALENDAR.period_count(day, 60) + 1):
            point = cim.add(period, "Point")
            cim.add(point, "position", position)
            cim.add(point, "quantity", "0.1")
    return etree.tostring(root, encoding="unicode")
