"""The live sources against real brokers."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

from aiokafka import AIOKafkaProducer

from tests.servers.mosquitto import publish
from tests.servers.process import HOST
from volmon.consumers.kafka import KafkaOptions, KafkaSource
from volmon.consumers.mqtt import MqttOptions, MqttSource
from volmon.stream.publishers.kafka import ensure_topics
from volmon.stream.settings import KafkaSettings


def numbered(first, last):
    return [b"%036d" % number for number in range(first, last)]


async def until_caught_up(deliveries):
    """What arrives before the source first says that nothing is waiting."""
    payloads = []
    async with asyncio.timeout(60):
        async for delivery in deliveries:
            payloads += delivery.payloads
            if delivery.complete_ns:
                return payloads


def drain(source, commit=False):
    async def read():
        stop, payloads = asyncio.Event(), []
        reader = source()
        async for delivery in reader.deliveries(stop):
            payloads += delivery.payloads
            if commit:
                await reader.commit(delivery)
            if delivery.complete_ns:
                stop.set()
        await reader.close()
        return payloads

    return asyncio.run(read())


def kafka_source(kafka):
    asyncio.run(ensure_topics(KafkaSettings(**kafka.settings), [kafka.ticks]))
    return lambda: KafkaSource(KafkaOptions(kafka.address, kafka.ticks, kafka.prefix))


def mqtt_source(mosquitto):
    """Its buffer holds 50 of the numbered messages."""
    return MqttSource(MqttOptions(HOST, mosquitto.port, "volmon/ticks/#", "test", 5000))


def test_kafka_is_caught_up_only_after_its_backlog_and_resumes_at_the_commit(kafka):
    source = kafka_source(kafka)
    kafka.send(numbered(0, 25_000))
    assert drain(source) == numbered(0, 25_000)
    assert drain(source, commit=True) == numbered(0, 25_000)
    kafka.send(numbered(0, 3))
    assert drain(source) == numbered(0, 3)


def test_kafka_skips_aborted_transactions_and_still_catches_up(kafka):
    async def write():
        async with AIOKafkaProducer(
            bootstrap_servers=kafka.address, transactional_id=kafka.prefix
        ) as producer:
            async with producer.transaction():
                await producer.send_and_wait(kafka.ticks, b"kept", b"key")
            await producer.begin_transaction()
            await producer.send_and_wait(kafka.ticks, b"aborted", b"key")
            await producer.abort_transaction()

    source = kafka_source(kafka)
    asyncio.run(write())
    assert drain(source) == [b"kept"]


def test_mqtt_holds_back_while_full_and_loses_nothing_over_a_stop(mosquitto):
    async def stall_and_stop():
        source, stop = mqtt_source(mosquitto), asyncio.Event()
        deliveries = source.deliveries(stop)
        await until_caught_up(deliveries)
        await asyncio.to_thread(publish, mosquitto, numbered(0, 1500))
        assert source.lag == 50
        stop.set()
        return [payload async for delivery in deliveries for payload in delivery.payloads]

    assert asyncio.run(stall_and_stop()) == numbered(0, 50)
    assert drain(lambda: mqtt_source(mosquitto)) == numbered(50, 1500)


def test_mqtt_counts_what_it_cannot_hold_back(mosquitto):
    async def flood():
        source = mqtt_source(mosquitto)
        deliveries = source.deliveries(asyncio.Event())
        await until_caught_up(deliveries)
        await asyncio.to_thread(publish, mosquitto, numbered(0, 500), qos=0)
        await asyncio.sleep(0.5)
        kept = await until_caught_up(deliveries)
        await deliveries.aclose()
        return len(kept), source.dropped

    kept, dropped = asyncio.run(flood())
    assert dropped > 0
    assert kept + dropped == 500


def test_mqtt_reconnects_and_gets_what_was_sent_meanwhile(mosquitto):
    def outage():
        mosquitto.stop()
        mosquitto.start()
        publish(mosquitto, numbered(0, 100))

    async def read():
        deliveries = mqtt_source(mosquitto).deliveries(asyncio.Event())
        await until_caught_up(deliveries)
        with ThreadPoolExecutor() as pool:  # blocks the loop, so the source is away throughout
            pool.submit(outage).result()
        payloads = await until_caught_up(deliveries)
        await deliveries.aclose()
        return payloads

    assert asyncio.run(read()) == numbered(0, 100)
