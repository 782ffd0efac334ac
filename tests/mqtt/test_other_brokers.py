"""Brokers with limits or habits that Mosquitto lacks by default, and which it is here set up to share."""

import asyncio
import contextlib
import signal

import pytest

from tests.support.mosquitto import HOST, Listener, Mosquitto, eventually

EVENTS = "chargeroom/in/arrival"
LARGE = "x" * 150_000


class Republisher:
    """Publishes all its state at each connection, as the daemon does."""

    def __init__(self, watched, state):
        self.watched, self.state = watched, state

    async def connection(self, number):
        await eventually(lambda: self.watched.reports.count(None) >= number)
        for topic, payload in self.state.items():
            self.watched.link.publish(topic, payload, retain=True)


async def test_a_message_over_the_brokers_limit_is_named_and_withheld(connect):
    with Mosquitto("max_packet_size 131072") as broker, Listener(broker.port) as listener:
        listener.publish("batteries", "from when the room was small", retain=True)
        watched = connect(broker.settings())
        room = Republisher(watched, {"schedule": "s" * 120_000, "batteries": LARGE, "alarms": "none"})
        for number in (1, 2, 3):
            await room.connection(number)
        assert "150 kB on batteries" in watched.reports[3]
        assert watched.link.withheld == {"batteries": 150_000}
        await eventually(lambda: listener.latest.keys() == {"chargeroom/status", "schedule", "alarms"})
        assert not watched.link.publish("batteries", LARGE[:-50], retain=True)
        listener.publish(EVENTS, "swap")
        await watched.received(1)
        assert watched.reports.count(None) == 3

        assert watched.link.publish("batteries", "small again", retain=True)
        assert not watched.link.withheld


async def test_a_withheld_topic_is_tried_again_in_case_the_limit_was_raised(connect, monkeypatch):
    with Mosquitto("max_packet_size 131072") as broker:
        watched = connect(broker.settings())
        for number in (1, 2, 3):
            await Republisher(watched, {"batteries": LARGE}).connection(number)
        assert watched.link.withheld
        broker.config = broker.config.replace("131072", "4000000")
        broker.restart()
        await watched.online(times=4)
        monkeypatch.setattr("drivers.mqtt.size_limit.TRY_AGAIN_AFTER_S", 0)
        with Listener(broker.port) as listener:
            assert watched.link.publish("batteries", LARGE)
            await eventually(lambda: listener.latest.get("batteries") == LARGE)
        assert not watched.link.withheld


async def test_outages_that_catch_a_large_message_now_and_then_withhold_nothing(broker, connect):
    watched = connect(broker.settings())
    for number in (1, 2):
        await watched.online(times=number)
        watched.link.publish(EVENTS, LARGE)
        await eventually(lambda: len(watched.messages) >= number)  # noqa: B023
        broker.process.send_signal(signal.SIGSTOP)
        watched.link.publish(EVENTS, LARGE + "x")
        broker.stop(kill=True)
        broker.start()
    await watched.online(times=3)
    assert watched.link.publish(EVENTS, LARGE + "x")


@pytest.mark.parametrize("events_before", [0, 50])
async def test_readings_that_a_broker_kept_do_not_pass_for_fresh(connect, events_before):
    """With events before them, they wait behind those that are not yet acknowledged."""
    topics = {"sun": 0, EVENTS: 1}
    with Mosquitto("queue_qos0_messages true") as broker, Listener(broker.port, "none") as listener:
        await (await connect(broker.settings(), topics).online()).link.stop()
        for number in range(events_before):
            listener.publish(EVENTS, str(number))
        listener.publish("sun", "old")
        listener.publish(EVENTS, "sent at QoS 0", qos=0)
        listener.publish("sync", "sync")
        heard = []

        def take(message):
            heard.append((message.payload, message.retained))
            asyncio.get_running_loop().call_later(0.05, watched.link.acknowledge, message)

        watched = connect(broker.settings(), topics, take)
        await eventually(lambda: (b"sent at QoS 0", False) in heard)
        assert heard[-2] == (b"old", True)
        async with asyncio.timeout(10):
            while (b"new", False) not in heard:
                listener.publish("sun", "new")
                await asyncio.sleep(0.1)


async def test_a_broker_that_takes_eight_topics_in_a_subscribe(broker, listener, connect):
    async def pass_on(reader, writer, is_refused):
        with contextlib.closing(writer), contextlib.suppress(OSError):
            while (data := await reader.read(65536)) and not is_refused(data):
                writer.write(data)

    async def front(reader, writer):
        broker_reader, broker_writer = await asyncio.open_connection(HOST, broker.port)
        await asyncio.gather(
            pass_on(reader, broker_writer, lambda data: data[0] == 0x82 and data.count(b"roof/") > 8),
            pass_on(broker_reader, writer, lambda _: False),
        )

    topics = {f"roof/{number}": 0 for number in range(20)}
    async with await asyncio.start_server(front, HOST, 0) as server:
        watched = await connect(broker.settings(port=server.sockets[0].getsockname()[1]), topics).online()
        for topic in topics:
            listener.publish(topic, "1")
        await watched.received(20)
        await watched.link.stop()
