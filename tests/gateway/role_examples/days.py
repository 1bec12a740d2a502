OPERATOR, SYSTEM = {"operator"}, {"operator", "tso"}
DAY, JOB = {"day": "2026-12-22"}, {"job": "auction-2026-12-22"}
EXAMPLES = {
    "get_day": ({"trader", "observer", *SYSTEM}, DAY, "day_standing"),
    "cancel_auction": (OPERATOR, {"day": "2026-12-21"}, "forbidden"),
    "confirm_clock": (OPERATOR, {}, "forbidden"),
    "list_jobs": (SYSTEM, {}, "forbidden"),
    "retry_job": (OPERATOR, JOB, "forbidden"),
    "call_off_job": (OPERATOR, JOB, "forbidden"),
}
