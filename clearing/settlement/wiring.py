"""This part's segments, in the order in which facts reach them."""

from typing import Any

from clearing.context import Context
from clearing.settlement.defaults import Defaults
from clearing.settlement.issuing import Issuing
from clearing.settlement.ledger import GeneralLedger
from wattbook.segments import Segment


def segments(context: Context) -> list[Segment[Any]]:
    defaults = Defaults(context)
    issuing = Issuing(context, defaults)
    return [GeneralLedger(context.in_force, context.roster), defaults, issuing, issuing.invoicing]
