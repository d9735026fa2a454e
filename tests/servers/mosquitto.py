"""Mosquitto, keeping every message of a session however slowly it is read."""

import asyncio
import getpass

import aiomqtt

from tests.servers.process import HOST, Server, free_ports, program

CONFIG = """\
user {user}
listener {port} {host}
max_queued_messages 0
persistence true
persistence_location {directory}/
"""


def mosquitto_server(directory, lines=("allow_anonymous true",)):
    (port,) = free_ports(1)
    config = directory / "mosquitto.conf"
    config.write_text(
        CONFIG.format(user=getpass.getuser(), port=port, host=HOST, directory=directory)
        + "\n".join(lines)
    )
    return Server([program("mosquitto", "mosquitto"), "-c", config], port, directory)


def publish(server, payloads, qos=1, topic="volmon/ticks/test"):
    async def send():
        async with aiomqtt.Client(HOST, server.port) as client:
            for payload in payloads:
                await client.publish(topic, payload, qos=qos)

    asyncio.run(send())
