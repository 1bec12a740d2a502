"""The kernel's memory. Records refer to each other by row, and row 0 of a pool means "none"."""

from enum import IntEnum
from typing import Annotated

from compiled.tables import Lanes, Table, Tables
from risk.accounts import Account, Position
from wattbook.layout import I32, I64, U8, U16, U32, ClientId, Record
from wattbook.records import Command, Event

NONE = 0
# A limit that the rulebook does not set. Times any quantity, it fits 64 bits.
NO_LIMIT = 2**32
MAX_BOOKS = 65_535
# Blocks get a book only while fewer than this are open, which leaves room for every period.
MAX_BOOKS_WITH_BLOCKS = 45_000
TAPE_LENGTH = 1 << 18
GUESSES = 32
# Matching knows of so many pending sweeps of each owner.
CLAIMS_EACH = 64


class SelfTrade(IntEnum):
    ALLOW = 0
    CANCEL_INCOMING = 1
    CANCEL_RESTING = 2


class Settings(Record):
    """The rulebook, as the kernel needs it."""

    price_step: I64
    lot_kw: I64
    max_kw: I64
    fee: I64
    self_trade: I64
    max_orders: I64
    max_orders_each: I64
    positions_per_participant: I64
    max_quotes_each: I64
    iceberg_slices: I64
    trades_at_once: I64
    orders_at_once: I64
    sweeps_in_slices: I64


class Salt(Record):
    """Random words that keep a trader from choosing ids that collide."""

    words: ClientId
    participant: I64


class Counters(Record):
    last_order_id: I64
    last_trade_id: I64
    closed_orders: I64
    closed_turn: I64  # the next place in the ring `closed_ids`
    indexed_ids: I64
    participants: I64
    expiries: I64


class Batch(Record):
    """Where the kernel stands in the batch at hand. Nothing here outlives it."""

    time_ns: I64
    command: I64
    actor: I64
    events: I64
    changes: I64
    unlisted: I64  # rejections of contracts that have no book
    visits: I64  # work that wrote no event


class Step(Record):
    """What the order, basket or mass quote at hand may still do."""

    trades_left: I64
    looks_left: I64  # at resting orders, to learn whether it can fill
    work_of_others: I64  # ending their lapsed orders, for which they are billed
    meets_lapsed: I64  # some resting orders may have lapsed


class Run(Record):
    """The cost of all rounds of the latest batch."""

    work: I64
    debtors: I64
    unfinished: I64
    seek_steps: I64  # along owners' lists, to where a slice or a page begins


class Claim(Record):
    """Which of its owner's orders a sweep ends, and how. The fields are its command's."""

    last_order_id: I64
    contract: I64
    session: U32
    actor: U32
    action: U8
    mode: U8
    reason: U8


class Count(Record):
    count: I64


class ClosedBooks(Record):
    """Books whose gate has closed on more orders than a slice ends, oldest first."""

    first: I32
    last: I32


class Bill(Record):
    """A participant's work in the latest batch, beyond what is free."""

    work: I64


class Growth(Record):
    """While the id index doubles, the ids whose home is below `copied` are in the spare one too."""

    copied: I64


class Wire(Record):
    fault: I64  # what is wrong with the record at which a binary frame's check stopped


class Pool(Record):
    """Which rows of a table are in use. Free rows are chained through their `next` field."""

    free: I64
    highest: I64
    used: I64


class Order(Record):
    client_id: ClientId
    id_hash: I64
    order_id: I64
    expires_ns: I64
    price: I32
    open_kw: I32
    shown_kw: I32
    peak_kw: I32
    peak_delta: I32
    fee: I32
    revision: U32
    actor: U32
    level: I32  # NONE while the order is incoming
    previous: I32
    next: I32
    previous_owned: I32
    next_owned: I32
    expiry_place: I32
    participant: U16
    book: U16
    side: U8
    execution: U8
    flags: U16


class Signpost(Record):
    """In the same row as its order."""

    previous: I32
    next: I32


class Hidden(Record):
    """What the icebergs at a level do not show, in the same row as the level."""

    power_kw: I64


class Level(Record):
    """The queue of orders at one price, oldest first."""

    shown_kw: I64
    merit: I32  # a bid's price, or an ask's price negated: more is better on both sides
    first: I32
    last: I32
    better: I32
    next: I32  # the next worse level
    leaf: I32


class Node(Record):
    """A node of the B+ tree that finds a level by its merit."""

    merits: Lanes
    children: Lanes
    count: I32
    is_inner: I32  # a leaf's children are levels
    parent: I32
    next: I32
    total_kw: I64  # of all orders beneath it, while it `is_summed`
    is_summed: I64
    to_whole_cache_lines: Annotated[bytes, "32s"]


class Ladder(Record):
    """One side of a book: row 2 x book + side."""

    root: I32
    end: I32  # an empty level that closes the ring of levels; its `next` is the best


class BlockSizes(Record):
    """Of the blocks offered on a side since it was last empty, in the same row as its ladder."""

    least_kw: I32
    step_kw: I32  # their greatest common divisor


class Book(Record):
    contract: I64  # NO_CONTRACT once its gate has closed
    orders_contract: I64  # stays until its last order has gone
    min_price: I32
    max_price: I32
    first_position: I32
    quarters: U16
    position_count: U16
    next: I32
    parked: I32  # a level outside the ladders that holds the inactive orders
    barred: U8  # the Refusal that new orders get, if any
    is_block: U8
    watched: U8
    marked: U8  # only while a group is being vetted
    keeps_totals: U8


class Statistics(Record):
    """A book's trades so far, in the same row as the book."""

    trades: I64
    volume_kw: I64
    turnover: I64  # price x kW
    turnover_carries: I64
    last: I32
    high: I32
    low: I32
    # The same of the trades that have left the tape, from which a recall starts again.
    firm_last: I32
    firm_high: I32
    firm_low: I32
    firm_trades: I64
    opened_after_trade: I64


class TapeTrade(Record):
    """A recent trade, kept so that it can be recalled. Its row is its id modulo the length."""

    trade_id: I64
    time_ns: I64
    contract: I64
    buy_order_id: I64
    sell_order_id: I64
    price: I32
    power_kw: I32
    buy_fee: I32
    sell_fee: I32
    buyer: U16
    seller: U16
    recalled: U8


class Expiry(Record):
    expires_ns: I64
    order_id: I64
    row: I64


class Note(Record):
    """A row that is noted for a coming command, a leg of the group at hand, or a bill."""

    row: I64


class Member(Record):
    """A participant's open orders, quotes first, and the number of its last private event."""

    seq: I64
    first_owned: I32
    last_owned: I32
    open_orders: I32
    open_quotes: I32
    first_signpost: I32
    last_signpost: I32


class Slot(Record):
    """A place in a hash index. `row` is NONE where it is empty."""

    tag: U32
    row: I32


class Hash(Record):
    value: I64


class LevelChange(Record):
    shown_kw: I64
    ladder: I32
    merit: I32


class Core(Tables):
    settings: Settings
    salt: Salt
    counters: Counters
    batch: Batch
    step: Step
    run: Run
    claimed: Count  # of all owners
    claim_at_hand: Claim
    closed_books: ClosedBooks
    growth: Growth
    wire: Wire
    order_pool: Pool
    level_pool: Pool
    node_pool: Pool
    book_pool: Pool
    draft: Book  # what a block's book would be, worked out from its periods
    orders: Table[Order]
    signposts: Table[Signpost]
    levels: Table[Level]
    hidden: Table[Hidden]
    nodes: Table[Node]
    books: Table[Book]
    statistics: Table[Statistics]
    tape: Table[TapeTrade]
    expiries: Table[Expiry]
    legs: Table[Note]
    guesses: Table[Note]
    debtors: Table[Note]
    bills: Table[Bill]
    claims: Table[Claim]  # CLAIMS_EACH rows for each owner
    claims_of: Table[Count]
    unfinished: Table[Command]
    ladders: Table[Ladder]
    block_sizes: Table[BlockSizes]
    book_index: Table[Slot]
    id_index: Table[Slot]
    spare_index: Table[Slot]
    closed_ids: Table[Hash]
    members: Table[Member]
    accounts: Table[Account]
    positions: Table[Position]
    stamped: Table[Command]
    command_hashes: Table[Hash]
    events: Table[Event]
    changes: Table[LevelChange]
