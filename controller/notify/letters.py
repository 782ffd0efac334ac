"""Write each notification, in plain text and short enough for a phone."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from controller.notify.news import Episode, News
from controller.protocol.payloads import Alarm
from controller.site.model import Site
from controller.views.report import Report, parking_words
from drivers.notify.courier import Letter

NAMED_AT_MOST = 5
"""The most alarms of one code, or chargers in one state, that a message lists one by one."""
_HEADINGS = {
    "inhibit": "charging inhibited",
    "truck_waiting": "trucks waiting",
    "rush": "more swaps than planned for",
    "not_plugged_in": "trucks not plugged in",
    "truck_not_ready": "trucks will not be ready",
    "charger_fault": "charger fault",
    "grid_limit": "above the grid limit",
    "store_failing": "store failing",
    "store_damaged": "store damaged",
}
_REMEDIES = {
    "not_plugged_in": "Plug each truck in. If it is plugged in, check its plug and the charger's breaker.",
    "truck_not_ready": "Remove the cause, move the truck to another charger, or plan its shift without it.",
}
"""What to do about the alarms that come at night, when nobody is near the board."""
_TRUCKS_NAMED_AT_MOST = 20
_LIKELY_CAUSES = {"charger_offline": "offline", "charger_stalled": "not starting"}


def alarm_letter(site: Site, news: News, alarms: Sequence[Alarm], now: float) -> Letter:
    """Write the notification that lists the raised, cleared and still active alarms in `news`.

    `alarms` are all active alarms, warnings included. Any chargers that they show as offline or not starting
    are listed last. The title says "partly cleared" if nothing was raised but a critical alarm remains.
    """
    parts = {
        "": news.raised,
        "Cleared:": [episode for episode in news.over if episode.told],
        "Came and went:": [episode for episode in news.over if not episode.told],
        "Still standing:": news.standing,
    }
    paragraphs = [[heading, *_episode_lines(site, part, now)] for heading, part in parts.items() if part]
    if news.raised:
        paragraphs[0] += [
            text for code, text in _REMEDIES.items() if any(e.code == code for e in news.raised)
        ]
    paragraphs.append(list(_unavailable_charger_lines(alarms)))
    if news.raised:
        return _letter(site, _heading(news.raised), paragraphs)._replace(tone="failure")
    if news.standing or any(alarm.severity == "critical" for alarm in alarms):
        return _letter(site, f"partly cleared ({_heading(news.over)})", paragraphs)
    return _letter(site, f"cleared ({_heading(news.over)})", paragraphs)._replace(tone="success")


def weekly_letter(site: Site, report: Report) -> Letter:
    """Write the weekly notification: energy, cost, saving, peak, swaps, waits and parked trucks."""
    money = report.currency
    lines = [f"Energy: {report.energy_kwh:,.0f} kWh, costing {report.cost:z,.2f} {money}"]
    if report.demand_cost:
        lines.append(f"The week's share of demand charges: {report.demand_cost:,.2f} {money}")
    if report.saving is not None:
        lines.append(f"Estimated saving: {report.saving:z,.2f} {money} against charging on arrival")
    if report.peak_grid_kw is not None:
        lines.append(f"Grid peak: {report.peak_grid_kw:,.1f} kW")
    if report.has_swaps:
        waits = f"{report.trucks_waited:,}, for {report.truck_wait_hours:,.1f} h in all"
        lines += [
            f"Swaps: {report.swaps:,}",
            f"Trucks that waited: {waits if report.trucks_waited else 'none'}",
            f"Wrong picks: {report.wrong_picks:,}",
        ]
    if report.has_parking:
        lines.append(f"Parked trucks: {parking_words(report)}")
    lines.append(f"The controller ran for {report.watched_hours:,.0f} h of the week.")
    return _letter(site, f"week of {report.first} to {report.last}", [lines])


def trial_letter(site: Site) -> Letter:
    """The test message that `check --probe --send-test` sends."""
    line = "This is a test. Critical alarms, their clearing and a weekly summary will come this way."
    return _letter(site, "test message", [[line]])


def _letter(site: Site, heading: str, paragraphs: Iterable[list[str]]) -> Letter:
    texts = ("\n".join(_sanitised(line) for line in lines if line) for lines in paragraphs)
    return Letter(_sanitised(f"{site.site.name}: {heading}"), "\n\n".join(filter(None, texts)))


def _sanitised(line: str) -> str:
    """The line with control characters replaced by spaces, and chat mentions such as `@everyone` disabled.

    This keeps a truck's or a charger's name from breaking the layout or alerting a whole channel.
    """
    printable = "".join(mark if mark.isprintable() else " " for mark in line)
    return re.sub(r"@|<(?=[!#])", "\\g<0>\N{ZERO WIDTH SPACE}", printable)


def _heading(episodes: Iterable[Episode]) -> str:
    """Join the short titles of these alarms' codes with commas, each once, for a subject line."""
    return ", ".join(
        dict.fromkeys(_HEADINGS.get(each.code, each.code.replace("_", " ")) for each in episodes)
    )


def _episode_lines(site: Site, episodes: Sequence[Episode], now: float) -> Iterator[str]:
    """Yield a notification's line for each alarm, with its text and local times.

    After `NAMED_AT_MOST` alarms with the same code, one line counts the rest.
    """

    def local_time(moment: float) -> str:
        local = site.local(moment)
        return f"{local:%H:%M}" if local.date() == site.local(now).date() else f"{local:%Y-%m-%d %H:%M}"

    for code, count in Counter(episode.code for episode in episodes).items():
        alike = [each for each in episodes if each.code == code]
        for episode in alike[:NAMED_AT_MOST]:
            since = local_time(episode.since)
            span = f"since {since}" if episode.ended is None else f"{since} to {local_time(episode.ended)}"
            yield f"{episode.text} ({'on and off, ' * episode.came_back}{span})"
        if count > NAMED_AT_MOST:
            places = _places(alike[NAMED_AT_MOST:]) if code in _REMEDIES else "."
            yield f"And {count - NAMED_AT_MOST} more like these{places}"


def _places(episodes: Sequence[Episode]) -> str:
    """List these alarms' chargers as the end of a sentence, such as ": C01, C02.". A long list is cut short.

    They are named because somebody has to walk to each.
    """
    names = ", ".join(each.subject or "" for each in episodes[:_TRUCKS_NAMED_AT_MOST])
    return f": {names}{' and others' * (len(episodes) > _TRUCKS_NAMED_AT_MOST)}."


def _unavailable_charger_lines(alarms: Sequence[Alarm]) -> Iterator[str]:
    """Yield a line that names the offline chargers, and one for those that do not start, if there are any."""
    for code, state in _LIKELY_CAUSES.items():
        if names := [alarm.subject or "" for alarm in alarms if alarm.code == code]:
            more = f" and {len(names) - NAMED_AT_MOST} more" if len(names) > NAMED_AT_MOST else ""
            count = "1 charger is" if len(names) == 1 else f"{len(names)} chargers are"
            yield f"{count} {state}: {', '.join(names[:NAMED_AT_MOST])}{more}."
