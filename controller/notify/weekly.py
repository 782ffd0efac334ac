"""Decide which weekly summary is due. A week is identified by the date of its Monday."""

import datetime as dt

SUMMARY_HOUR = 7
ONE_WEEK = dt.timedelta(days=7)


def last_whole_week(local: dt.datetime) -> dt.date:
    """The Monday of the latest finished week. A week counts as finished from 07:00 local time next Monday."""
    day = (local - dt.timedelta(hours=SUMMARY_HOUR)).date()
    return day - dt.timedelta(days=day.weekday()) - ONE_WEEK


def week_due(summed_up: dt.date, local: dt.datetime) -> dt.date | None:
    """Return the Monday of the week whose summary should be sent now, or None if it has been sent.

    Only the latest finished week is ever due. `summed_up` is the Monday of the last week that was summarised.
    If that lies more than a week after the latest finished one, the clock was wrong, and it is ignored.
    """
    week = last_whole_week(local)
    return None if week <= summed_up <= week + ONE_WEEK else week
