"""Sentences about measurements: findings, alerts, and the numbers and dates in them."""
