"""Judging each new run against the runs before it, and keeping track of the alerts."""
