from datetime import date

import pytest

from wattbook.errors import InputError
from wattbook.rulebook import MAX_RULEBOOK_BYTES, load_rulebook, shipped_rulebooks


@pytest.fixture
def load(tmp_path):
    def load(text):
        path = tmp_path / "mine.toml"
        path.write_text(f'based_on = "ukraine"\n{text}')
        return load_rulebook(path)

    return load


@pytest.mark.parametrize("name", shipped_rulebooks())
def test_a_shipped_rulebook_takes_orders_of_9999_mw(name):
    assert load_rulebook(name).max_kw >= 9_999_000


def test_of_two_caps_that_apply_the_later_wins(load):
    rules = load("""[intraday]
        caps = [
            { min_price = 0, max_price = 9_000, from_hour = 17, to_hour = 23 },
            { min_price = -0.07, max_price = 4000.29, from_day = 2027-01-01, to_hour = 18 },
        ]""").intraday
    assert rules.price_range(date(2026, 12, 31), 17) == (0, 900_000)
    assert rules.price_range(date(2027, 1, 1), 17) == (-7, 400_029)
    assert rules.price_range(date(2027, 1, 1), 23) == (1000, 1_500_000)


BAD = [
    ("feee = 1", "unknown field `feee`"),
    ("fee = ?", "line 2"),
    ("fee = 0.001", "fee must be a multiple"),
    ("fee = 100_000.01", "fee must be"),
    ("fee = nan", "fee must be"),
    ("fee = 1e99999999999999999999", "number is too large"),
    ("fee = " + "9" * 5000, "number is too large"),
    ("vat_percent = -1", "vat_percent must be"),
    ("price_tick = 0", "price_tick must be"),
    ("max_quantity = 100_000.1", "max_quantity must be"),
    ("quantity_tick = 0.001", "max_quantity must be"),
    ("version = 2", "version"),
    ('time_zone = "Mars/Olympus"', "time_zone"),
    ('time_zone = "localtime"', "time_zone"),
    ("period_minutes = [20]", "period_minutes"),
    ("period_minutes = [60, 60]", "periods repeat"),
    ('zones = [{ name = "A" }, { name = "A" }]', "zones repeat"),
    ('zones = [{ name = "A", eic = "10Y1001C--000183" }]', "not an EIC code"),
    ("intraday.max_price = 1_000_000.01", "max_price must be"),
    ("intraday.min_price = 15_001", "must not be above"),
    ('intraday.opens_at = "15:00:00+05:00"', "opens_at"),
    ('intraday.self_trade = "maybe"', "self_trade"),
    ('intraday.blocks = [{ name = "BASE" }, { name = "BASE", to_hour = 9 }]', "blocks repeat"),
    ("limits.open_orders = 0", "open_orders"),
    ("x = " + "[" * 5000, "nested too deeply"),
    ("#" * MAX_RULEBOOK_BYTES, "over 1,000,000 bytes"),
]


@pytest.mark.parametrize(("text", "cause"), BAD, ids=[text[:40] for text, _ in BAD])
def test_a_bad_rulebook_is_refused_with_its_file_and_cause(load, text, cause):
    with pytest.raises(InputError, match=rf"mine\.toml: .*{cause}"):
        load(text)


def test_an_unknown_name_lists_those_shipped():
    with pytest.raises(InputError, match=r"neither a file nor one of .*ukraine"):
        load_rulebook("atlantis")


def test_based_on_takes_a_name_in_any_case(tmp_path):
    (path := tmp_path / "mine.toml").write_text('based_on = "Europe"')
    assert load_rulebook(path) == load_rulebook("europe")
