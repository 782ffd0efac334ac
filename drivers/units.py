"""Lengths of time, in seconds unless the name says otherwise."""

MINUTE = 60
HOUR = 60 * MINUTE
DAY = 24 * HOUR
MINUTES_PER_DAY = DAY // MINUTE
DAYS_PER_YEAR = 365.2425
