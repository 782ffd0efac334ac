"""Track which alarms a receiver has not yet been told of, and decide when to tell it.

Messages are not queued. Each is built when it is sent, from the difference between the alarms and what the
receiver has been told, so a delayed message is still up to date.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from controller.protocol.payloads import Alarm
from drivers.units import HOUR, MINUTE

GATHER_S = 30.0
"""An alarm is reported only once it has lasted this long."""
LONGEST_GATHER_S = 2 * MINUTE
"""The longest that a message waits for further alarms, so that they can be sent together."""
STAYS_CLEAR_S = MINUTE
"""An alarm counts as cleared once it has been gone this long. If it returns sooner, it never ended."""
CLEARS_TOGETHER_S = HOUR
"""The longest that the report of a cleared alarm waits for other alarms with the same code to clear."""
WARM_UP_S = 3 * MINUTE
"""No clearing is reported this soon after a start, when an alarm may be absent only for lack of readings."""
USUAL_GAP_S, BUSY_GAP_S, BUSY_AFTER = MINUTE, 15 * MINUTE, 4
"""Messages are at least `USUAL_GAP_S` apart, or `BUSY_GAP_S` after `BUSY_AFTER` of them in an hour."""
FIRST_RESEND_S, LAST_RESEND_S = 30.0, 15 * MINUTE


@dataclass(frozen=True)
class Episode:
    """One occurrence of a critical alarm, from raised to cleared, as tracked for one notification receiver.

    It is kept until the receiver has been told that it has cleared. One that lasts less than `GATHER_S` is
    dropped unreported. `told` means that its raising was reported, and `came_back` that it returned after
    clearing but before that was reported.
    """

    code: str
    subject: str | None
    text: str
    since: float
    ended: float | None = None
    told: bool = False
    """Whether the receiver has been told that the alarm was raised."""
    came_back: bool = False
    """Whether the alarm cleared and was raised again before the clearing was reported."""

    @property
    def key(self) -> tuple[str, str | None]:
        return self.code, self.subject

    def has_lasted(self, now: float) -> bool:
        """Whether the alarm is or was active for at least `GATHER_S`, or has been reported already."""
        return self.told or (now if self.ended is None else self.ended) - self.since >= GATHER_S

    def clear_for_s(self, now: float) -> float:
        """The seconds since the alarm ended, or 0 while it is active."""
        return 0.0 if self.ended is None else now - self.ended


@dataclass(frozen=True)
class SentMessage:
    """One delivered notification's time and the codes of its newly raised alarms, kept for rate limiting."""

    at: float
    codes: tuple[str, ...]
    """The codes of the newly raised alarms that the message reported."""


@dataclass(frozen=True)
class Briefing:
    """The notification state of one receiver: its open alarms, recent messages and failed attempts.

    It is stored in a file, so a new field needs a default.
    """

    episodes: tuple[Episode, ...] = ()
    dispatches: tuple[SentMessage, ...] = ()
    failures: int = 0
    failed_at: float = 0.0


class News(NamedTuple):
    """The alarms that one notification reports: those newly raised, those cleared, and those still active."""

    raised: list[Episode]
    """Active alarms that the receiver has not been told of."""
    over: list[Episode]
    """Alarms that have cleared."""
    standing: list[Episode]
    """Alarms that were reported earlier and have not cleared."""


def follow_alarms(briefing: Briefing, alarms: Iterable[Alarm], now: float) -> Briefing:
    """Return a receiver's notification state, updated with the alarms that are active now.

    Only critical alarms count. A new one opens an episode (one occurrence of it), an absent one ends its
    episode, and one that returns reopens it. An episode too short to report is dropped once it has stayed
    clear. Any time after `now` is set back to `now`.
    """
    briefing = _with_times_capped(briefing, now)
    texts = {(str(alarm.code), alarm.subject): alarm.text for alarm in alarms if alarm.severity == "critical"}
    episodes = []
    for episode in briefing.episodes:
        if (text := texts.pop(episode.key, None)) is not None:
            came_back = episode.came_back or episode.clear_for_s(now) >= STAYS_CLEAR_S
            episodes.append(replace(episode, text=text, ended=None, came_back=came_back))
        elif episode.ended is None:
            episodes.append(replace(episode, ended=now))
        elif episode.has_lasted(now) or episode.clear_for_s(now) < STAYS_CLEAR_S:
            episodes.append(episode)
    episodes += [Episode(code, subject, text, now) for (code, subject), text in texts.items()]
    return replace(briefing, episodes=tuple(episodes))


def news_due(briefing: Briefing, now: float, running_s: float) -> News | None:
    """Return the alarms to notify one receiver of now, or None if no message is due.

    It is also None while the rate limit or the backoff after a failure holds a message back. No clearing is
    reported while the daemon's uptime `running_s` is short. The receiver's state `briefing` is not changed:
    call `after_delivery` or `after_failure` once the message has been tried.
    """
    lasting = [episode for episode in briefing.episodes if episode.has_lasted(now)]
    over = [each for each in lasting if each.clear_for_s(now) >= STAYS_CLEAR_S and running_s >= WARM_UP_S]
    ended = {episode.key for episode in over}
    news = News(
        raised=[episode for episode in lasting if not episode.told and episode.ended is None],
        over=over,
        standing=[episode for episode in lasting if episode.told and episode.key not in ended],
    )
    is_due = _raised_are_due(briefing, news, now) if news.raised else _cleared_are_due(news, now)
    return news if is_due and _may_send(briefing, news, now) else None


def after_delivery(briefing: Briefing, news: News, now: float) -> Briefing:
    """Return a receiver's notification state after the message about `news` was delivered.

    Raised alarms are marked as reported, and cleared ones are dropped. The message is recorded for the rate
    limit, and the count of failures is reset. An alarm that came back while its clearing was being sent
    counts as a new one.
    """
    raised, over = ({episode.key for episode in part} for part in (news.raised, news.over))
    episodes = []
    for episode in briefing.episodes:
        if episode.key not in over:
            episodes.append(replace(episode, told=episode.told or episode.key in raised))
        elif episode.ended is None:
            episodes.append(Episode(episode.code, episode.subject, episode.text, now))
    dispatch = SentMessage(now, tuple(sorted({episode.code for episode in news.raised})))
    return Briefing(tuple(episodes), (*_sent_in_last_hour(briefing, now), dispatch))


def after_failure(briefing: Briefing, now: float) -> Briefing:
    """Return a receiver's notification state with one more failed attempt, which delays the next attempt."""
    return replace(briefing, failures=briefing.failures + 1, failed_at=now)


def resend_pause_s(failures: int) -> float:
    """The seconds to wait after that many failures in a row: exponential backoff, from 30 s to 15 minutes."""
    return min(FIRST_RESEND_S * 2.0 ** min(failures - 1, 10), LAST_RESEND_S)


def _raised_are_due(briefing: Briefing, news: News, now: float) -> bool:
    """Whether to send the notification of newly raised alarms now, or wait to include further ones.

    It waits while another active alarm is still too new to report, but for at most `LONGEST_GATHER_S`.
    """
    more_come = any(each.ended is None and not each.has_lasted(now) for each in briefing.episodes)
    return not more_come or now - min(episode.since for episode in news.raised) >= LONGEST_GATHER_S


def _cleared_are_due(news: News, now: float) -> bool:
    """Whether the cleared alarms justify a message of their own now.

    They do when all alarms of some code have cleared, when one has waited `CLEARS_TOGETHER_S`, or when one
    came and went unreported. The message first waits briefly for alarms that have only just ended.
    """
    longest_s = max((episode.clear_for_s(now) for episode in news.over), default=0.0)
    if longest_s < STAYS_CLEAR_S + LONGEST_GATHER_S and any(each.ended is not None for each in news.standing):
        return False
    codes = {episode.code for episode in news.over} - {episode.code for episode in news.standing}
    return bool(codes) or longest_s >= CLEARS_TOGETHER_S or not all(each.told for each in news.over)


def _may_send(briefing: Briefing, news: News, now: float) -> bool:
    """Whether the backoff after a failure and the rate limit both allow a notification to this receiver now.

    Messages must be further apart after a busy hour. But one with an alarm code that was not reported in that
    hour waits only the short `USUAL_GAP_S`.
    """
    if briefing.failures and now - briefing.failed_at < resend_pause_s(briefing.failures):
        return False
    recent = _sent_in_last_hour(briefing, now)
    # However often trucks have waited this hour, a fire panel's inhibit must not queue behind them.
    new_codes = {each.code for each in news.raised} - {code for each in recent for code in each.codes}
    gap_s = BUSY_GAP_S if len(recent) >= BUSY_AFTER and not new_codes else USUAL_GAP_S
    return not recent or now - recent[-1].at >= gap_s


def _sent_in_last_hour(briefing: Briefing, now: float) -> list[SentMessage]:
    return [dispatch for dispatch in briefing.dispatches if now - dispatch.at < HOUR]


def _with_times_capped(briefing: Briefing, now: float) -> Briefing:
    """Return a receiver's notification state with every time after `now` replaced by `now`.

    Otherwise a clock that was set back would silence the receiver until the clock had caught up.
    """
    episodes = tuple(
        replace(each, since=min(each.since, now), ended=each.ended and min(each.ended, now))
        for each in briefing.episodes
    )
    dispatches = tuple(replace(each, at=min(each.at, now)) for each in briefing.dispatches)
    return Briefing(episodes, dispatches, briefing.failures, min(briefing.failed_at, now))
