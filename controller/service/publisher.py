"""Publish the views on their retained MQTT topics, and log alarms as they are raised and cleared."""

from collections.abc import Iterator

import structlog

from controller.protocol.payloads import AlarmsView, Topic, Views
from controller.room.state import Room
from controller.site.model import Site
from drivers.mqtt.link import MqttLink

log = structlog.get_logger()


class Publisher:
    """Publishes each view to its retained topic when it changes."""

    def __init__(self) -> None:
        self._sent: dict[str, Topic] = {}
        self._obsolete: set[str] = set()
        self._alarms: AlarmsView | None = None

    def retire(self, before: Room) -> None:
        """Note the retained MQTT topics of the chargers and types in the room `before` a new site file.

        The next `publish` deletes those that the new site no longer has.
        """
        self._obsolete |= {f"chargers/{name}" for name in before.chargers}
        self._obsolete |= {f"stock/{name}" for name in before.stocked_types}

    def forget(self) -> None:
        """Make the next `publish` send every topic, because a broker may lose retained ones on reconnect."""
        self._sent = {}

    def publish(self, site: Site, views: Views, link: MqttLink) -> Iterator[None]:
        """Publish the views that have changed. This generator yields after each topic, for `in_slices`.

        Nothing is done until it is iterated. It also deletes the retired topics, and logs the alarms that
        were raised or cleared.
        """
        self._log_alarms(views.alarms)
        topics = views.by_topic()
        gone = self._obsolete - topics.keys()
        self._obsolete = {name for name in gone if not link.publish(site.mqtt.topic(name), b"", retain=True)}
        self._sent = {name: view for name, view in self._sent.items() if name in topics}
        for name, view in topics.items():
            if link.connected and view is not self._sent.get(name):
                topic = site.mqtt.topic(name)
                # One that is too large for the broker is offered again only when it has changed.
                if link.publish(topic, view.model_dump_json(), retain=True) or topic in link.withheld:
                    self._sent[name] = view
                yield

    def _log_alarms(self, view: AlarmsView) -> None:
        if view is self._alarms:
            return
        before = {(alarm.code, alarm.subject) for alarm in self._alarms.alarms} if self._alarms else set()
        for alarm in view.alarms:
            if (alarm.code, alarm.subject) not in before:
                log.warning("alarm", code=alarm.code, subject=alarm.subject, text=alarm.text)
        for code, subject in before - {(alarm.code, alarm.subject) for alarm in view.alarms}:
            log.info("alarm cleared", code=code, subject=subject)
        self._alarms = view
