"""This part's segments, in the order in which facts reach them."""

from typing import Any

from clearing.context import Context
from clearing.forward.backing import AuctionBacking
from clearing.forward.bilaterals import BilateralRegister
from clearing.forward.checks import Checks
from clearing.forward.positions import Positions
from clearing.registry.rights import Rights
from clearing.registry.units import Units
from wattbook.segments import Segment


def segments(context: Context) -> list[Segment[Any]]:
    in_force, roster = context.in_force, context.roster
    units, rights = Units(in_force, roster), Rights(in_force, roster)
    positions = Positions(context, units)
    context.auctions.backing = AuctionBacking(units, rights, positions, context.intraday_net_sold)
    bilaterals = BilateralRegister(in_force, Checks(units, rights, roster), context.funds)
    return [units, rights, bilaterals, positions]
