"""Print every alert, old and new: python examples/kafka_alerts.py [HOST:PORT] [TOPIC_PREFIX]"""

import asyncio
import sys

from volmon.stream.client import Alert, subscribe


async def main(servers: str = "localhost:9092", prefix: str = "volmon") -> None:
    async for alert in subscribe(Alert, servers, from_start=True, topic_prefix=prefix):
        print(f"{alert.at:%H:%M} {alert.state}: {alert.summary}", flush=True)


asyncio.run(main(*sys.argv[1:]))
