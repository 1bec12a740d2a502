"""`bench fairness`: how long a quiet member waits beside a costly one."""
