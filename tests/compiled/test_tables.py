import sys

import numpy as np
import pytest

from compiled.lowering import RecordType, TableType
from compiled.tables import HUGE_PAGE, Table
from engine.state import Hash
from wattbook.layout import I32, Record


@pytest.mark.parametrize("rows", [10, HUGE_PAGE // Hash.size, 1_000_000])
def test_a_longer_table_takes_over_whole_pages_without_copying_them(rows):
    table = Table(Hash, rows)
    table.array["value"] = np.arange(rows)
    for length in (2 * rows, 3 * rows):
        old, table = table, Table(Hash, length)
        copied = table.take_over(old, rows * Hash.size)
        assert (table.array["value"][:rows] == np.arange(rows)).all()
        assert not table.array["value"][rows:].any()
        assert copied < 2 * HUGE_PAGE or sys.platform != "linux"


def test_records_of_one_name_in_two_modules_are_different_compiled_types():
    namesake = type("Hash", (Record,), {"__annotations__": {"other": I32}, "__module__": __name__})
    assert RecordType(namesake) != RecordType(Hash) == RecordType(Hash)
    assert TableType(namesake) != TableType(Hash)
