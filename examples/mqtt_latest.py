"""Print each symbol's latest one-day VaR, then follow it: python examples/mqtt_latest.py [PORT]

The monitor needs `publish.mqtt = true`.
"""

import asyncio
import json
import sys

import aiomqtt


async def main(port: str = "1883") -> None:
    async with aiomqtt.Client("127.0.0.1", int(port)) as client:
        await client.subscribe("volmon/risk/+/1d")
        async for message in client.messages:
            risk = json.loads(message.payload)
            level = risk["levels"][-1]
            print(f"{risk['symbol']} VaR at {level['confidence']}: {level['var']:.2%}", flush=True)


asyncio.run(main(*sys.argv[1:]))
