"""Send alarm notifications and weekly summaries. This only reads the views, so it delays nothing else."""

import asyncio
import datetime as dt
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from math import inf

import structlog

from controller.notify.letters import alarm_letter, weekly_letter
from controller.notify.news import (
    News,
    after_delivery,
    after_failure,
    follow_alarms,
    news_due,
    resend_pause_s,
)
from controller.notify.weekly import last_whole_week, week_due
from controller.protocol.payloads import Alarm, Views
from controller.report.build import build_report
from controller.service.notify_notes import NotifyNotes, PartlySent, ReceiverState
from controller.service.persistence import Persistence
from controller.site.model import Site
from controller.store.database import reading
from controller.views.alarms import Trouble
from controller.views.report import Report
from drivers.notify.courier import ErrandFailed, Letter, Receipt, deliver, vet
from drivers.notify.receivers import Receiver, read_receivers
from drivers.secrets import SecretError
from drivers.units import HOUR, MINUTE

SENT_AT_ONCE = 3
"""The limit on concurrent messages, each of which runs in its own process."""
REREAD_URLS_S = MINUTE
"""The real seconds between attempts to read the URL file, while it cannot be read."""

log = structlog.get_logger()


class Notifier:
    """Sends each `[notify]` URL its due alarms and weekly summary, and retries failures.

    Every `turn_s` real seconds it reads the alarms from `views`, which returns None until there are views.
    """

    def __init__(self, persistence: Persistence, views: Callable[[], Views | None], turn_s: float) -> None:
        self._persistence, self._views, self._turn_s = persistence, views, turn_s
        self._clock, self._notes = persistence.clock, NotifyNotes(persistence.store.state_dir)
        self._started_at = self._clock.steady()
        self._receivers: dict[str, Receiver] = {}
        self._file_fault: str | None = None
        self._slots = asyncio.Semaphore(SENT_AT_ONCE)
        # These dictionaries are keyed by the receiver's fingerprint.
        self._flawed: dict[str, Receipt] = {}
        self._undelivered: dict[str, str] = {}
        self._summary_tried_at: dict[str, float] = {}
        self._under_way: dict[str, asyncio.Task[None]] = {}

    def troubles(self) -> Iterator[Trouble]:
        if self._file_fault:
            yield Trouble("notify_failing", None, f"The notification URLs were not read: {self._file_fault}")
        for key, receiver in self._receivers.items():
            flaw, partly_sent = self._flawed.get(key), self._notes.told[key].partly_sent
            if (
                fault := (flaw and flaw.fault)
                or (partly_sent and partly_sent.fault)
                or self._undelivered.get(key)
            ):
                line = f"line {receiver.line}"
                yield Trouble("notify_failing", line, f"Notifications to the URL on {line} fail: {fault}.")

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            group.create_task(self._follow_site())
            while True:
                if self._receivers and (views := self._views()):
                    self._start_due_messages(group, views.alarms.alarms)
                    await self._notes.save()
                await asyncio.sleep(self._turn_s)

    async def _follow_site(self) -> None:
        followed, read_at = None, 0.0
        while True:
            site = self._persistence.engine.site
            if site is not followed or (self._file_fault and time.monotonic() - read_at >= REREAD_URLS_S):
                followed, read_at = site, time.monotonic()
                try:
                    await self._read_urls(site)
                    self._file_fault = None
                except (SecretError, ErrandFailed) as error:
                    if str(error) != self._file_fault:
                        log.error("the notification URLs were not read", cause=str(error))
                    self._file_fault = str(error)
            await asyncio.sleep(self._turn_s)

    async def _read_urls(self, site: Site) -> None:
        """Load the notification receivers from the site's URL file, and check new or faulty URLs.

        The saved record of what each has been sent is updated to the new list. If the file cannot be read,
        this raises `SecretError` and the receivers stay the same.
        """
        receivers = await asyncio.to_thread(read_receivers, site.notify.urls_file) if site.notify else []
        known, self._receivers = self._receivers, {receiver.fingerprint: receiver for receiver in receivers}
        week = last_whole_week(site.local(self._clock.now()))
        self._notes.told = {key: self._notes.told.get(key) or ReceiverState(week) for key in self._receivers}
        await self._notes.save()
        if receivers and (known.keys() != self._receivers.keys() or self._flawed or self._file_fault):
            # Check them now, or a typo in a URL would be found only in the first emergency.
            receipts = zip(receivers, await vet(receivers), strict=True)
            self._flawed = {each.fingerprint: receipt for each, receipt in receipts if receipt.fault}
            log.info("the notification URLs were read", urls=len(receivers), unusable=len(self._flawed))

    def _start_due_messages(self, group: asyncio.TaskGroup, alarms: Sequence[Alarm]) -> None:
        site, now, steady = self._persistence.engine.site, self._clock.now(), self._clock.steady()
        self._under_way = {key: task for key, task in self._under_way.items() if not task.done()}
        for key, receiver in self._receivers.items():
            told = self._notes.told[key]
            told.briefing = follow_alarms(told.briefing, alarms, now)
            # A flawed URL that Apprise accepts may still reach someone.
            if key in self._under_way or (key in self._flawed and not self._flawed[key].service):
                continue
            if news := news_due(told.briefing, now, steady - self._started_at):
                letter = alarm_letter(site, news, alarms, now)
                self._under_way[key] = group.create_task(self._send_alarms(receiver, told, news, letter))
            elif steady - self._summary_tried_at.get(key, -inf) >= HOUR and (
                week := week_due(told.summed_up, site.local(now))
            ):
                self._summary_tried_at[key] = steady
                self._under_way[key] = group.create_task(self._send_summary(receiver, told, site, week))
            elif (earlier := told.partly_sent) and not 0 <= now - earlier.tried_at < resend_pause_s(
                earlier.tries
            ):
                self._under_way[key] = group.create_task(self._send_to_the_rest(receiver, told, earlier))

    async def _send_alarms(self, receiver: Receiver, told: ReceiverState, news: News, letter: Letter) -> None:
        if await self._send(receiver, told, letter):
            told.briefing = after_delivery(told.briefing, news, self._clock.now())
        else:
            told.briefing = after_failure(told.briefing, self._clock.now())
        await self._notes.save()

    async def _send_summary(self, receiver: Receiver, told: ReceiverState, site: Site, week: dt.date) -> None:
        def build() -> Report:
            with reading(self._persistence.store.state_dir) as connection:
                return build_report(connection, site, week, week + dt.timedelta(days=6))

        try:
            report = await asyncio.to_thread(build)
        except Exception as error:
            # A failed summary must not stop the daemon.
            log.warning("the week could not be summed up", error=repr(error))
            return
        # A week with no running time is not noted as done: the clock may be wrong.
        if report.watched_hours and await self._send(receiver, told, weekly_letter(site, report)):
            told.summed_up = week
            await self._notes.save()

    async def _send_to_the_rest(self, receiver: Receiver, told: ReceiverState, earlier: PartlySent) -> None:
        await self._send(receiver, told, earlier.letter, earlier)
        await self._notes.save()

    async def _send(
        self, receiver: Receiver, told: ReceiverState, letter: Letter, earlier: PartlySent | None = None
    ) -> bool:
        """Send a message to one URL, and return whether at least one of its recipients got it.

        If only some did, it is kept in `told.partly_sent` for a retry, until a newer message replaces it.
        `earlier` is that record on a retry, and its recipients who have the message are skipped.
        """
        send = partial(deliver, reached=earlier.reached) if earlier else deliver
        async with self._slots:
            service, fault, reached = await send(receiver, letter)
        tries = earlier.tries + 1 if earlier else 1
        told.partly_sent = (
            PartlySent(letter, reached, fault, self._clock.now(), tries) if fault and reached else None
        )
        if fault:
            self._undelivered[receiver.fingerprint] = fault
            log.warning("a notification failed", line=receiver.line, service=service, cause=fault)
        else:
            self._undelivered.pop(receiver.fingerprint, None)
            log.info("a notification was sent", line=receiver.line, service=service, title=letter.title)
        return not fault or bool(reached)
