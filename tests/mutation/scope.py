"""What is mutated, and the tests that must notice."""

_PACKAGES = {
    "risk": "checks funds standing",
    "engine": "sale_limits limit_watch",
    "clearing/auction": "exposure inspection results",
    "clearing/forward": "positions checks backing",
    "clearing/settlement": "money statements bills debts defaults invoicing issuing ledger",
    "clearing/imbalance": "billing charges cover month months netting pricing",
    "clearing/reports": "volumes",
    "clearing/registry": "access",
}
FILES = [f"{folder}/{name}.py" for folder, names in _PACKAGES.items() for name in names.split()]
# Only code that runs in the test's own process sees a mutant. A survivor pays for every test
# that reaches it, so slow tests stay out too.
TESTS = ["tests/money", "tests/clearing/test_imbalance_pricing.py"]
