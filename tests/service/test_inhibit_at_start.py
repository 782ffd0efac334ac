"""An inhibit that was raised while the daemon was down must be heard before anything is switched on."""

import asyncio
import contextlib

from tests.support.mosquitto import HOST, eventually
from tests.support.running import running


@contextlib.asynccontextmanager
async def far_away(port, delay_s):
    """A port on which everything to and from that one takes so much longer."""

    async def carry(reader, writer):
        with contextlib.suppress(ConnectionError), contextlib.closing(writer):
            while data := await reader.read(65536):
                await asyncio.sleep(delay_s)
                writer.write(data)

    async def connect(reader, writer):
        their_reader, their_writer = await asyncio.open_connection(HOST, port)
        await asyncio.gather(carry(reader, their_writer), carry(their_reader, writer))

    server = await asyncio.start_server(connect, HOST, 0)
    with contextlib.closing(server):
        yield server.sockets[0].getsockname()[1]


async def test_nothing_starts_before_a_distant_broker_has_replayed_the_inhibit(tmp_path):
    async with running(tmp_path, spares=0, extra='[inhibit]\ntopic = "fan"') as room:
        reply = await room.send("arrival", type="A")
        room.daemon.kill()
        charger = room.chargers[reply["put_on"]]
        charger.plug([8, 4])
        room.listener.publish("fan", "1", retain=True)
        async with far_away(room.broker.port, 0.15) as port:
            site_file = room.daemon.site_file
            site_file.write_text(
                site_file.read_text().replace(f"port = {room.broker.port}", f"port = {port}")
            )
            await room.restart()
            await eventually(lambda: "inhibit" in room.alarms())
            assert charger.starts == 0
            room.listener.publish("fan", "0", retain=True)
            await eventually(lambda: charger.starts == 1)
