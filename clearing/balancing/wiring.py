"""This part's segments, in the order in which facts reach them."""

from typing import Any

from clearing.balancing.timeline import BalancingTimeline
from clearing.context import Context
from clearing.forward.positions import Positions
from clearing.registry.units import Units
from clearing.reserves.tenders import Reserves
from clearing.reserves.withholding import Withholding
from wattbook.outages import Outages
from wattbook.segments import Segment


def segments(context: Context) -> list[Segment[Any]]:
    units, positions = context.segment(Units), context.segment(Positions)
    reserves = Reserves(context.in_force, context.roster, units, context.segment(Outages))
    timeline = BalancingTimeline(context.roster, units, positions, reserves)
    return [reserves, Withholding(units, positions), timeline.book, timeline]
