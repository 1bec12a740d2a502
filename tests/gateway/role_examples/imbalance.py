SYSTEM = {"operator", "tso"}
ALL = {"trader", "observer", *SYSTEM}
OWNER, MONTH = {"participant": "Seller Ltd"}, {"month": "2026-12-01"}
EXAMPLES = {
    "settle_month": (SYSTEM, MONTH, "forbidden"),
    "get_month": (ALL, MONTH | OWNER, "forbidden"),
    "deposit_cover": (SYSTEM, {**OWNER, "amount": 1}, "forbidden"),
    "withdraw_cover": (SYSTEM, {**OWNER, "amount": 1}, "forbidden"),
    "get_cover": (ALL, OWNER, "forbidden"),
    "list_debtors": (SYSTEM, {}, "forbidden"),
}
