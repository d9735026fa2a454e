"""The names of volmon's topics, and their creation."""

import asyncio
import contextlib
import re
from collections.abc import AsyncIterator, Iterable, Mapping

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import KafkaError, TopicAlreadyExistsError, for_code

from volmon.consumers.source import BrokerError
from volmon.stream.live.kafka.clients import connection, refuse_bad_credentials
from volmon.stream.messages import STREAMS
from volmon.stream.settings.sections import KafkaSettings, SettingsError

_BROKER_DEFAULT = -1
_REFUSALS = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
    errors.MessageSizeTooLargeError,
    errors.InvalidSessionTimeoutError,
)
# The active segment is never compacted, so short segments keep a restore short.
_COMPACTED = {
    "cleanup.policy": "compact",
    "segment.ms": "600000",
    "segment.bytes": str(64 << 20),
    "min.cleanable.dirty.ratio": "0.2",
}


class KafkaUnreachableError(BrokerError):
    """Trying again later may help."""

    def __init__(self, settings: KafkaSettings) -> None:
        super().__init__(
            f"can't reach Kafka at {settings.bootstrap_servers}:"
            " start the broker, or correct kafka.bootstrap_servers."
        )


TRANSIENT_ERRORS = (KafkaError, TimeoutError, KafkaUnreachableError, ConnectionError)


def refuse_if_permanent(error: BaseException) -> None:
    """Raise BrokerError for an error that lasts until the settings or the access rules change."""
    if isinstance(error, _REFUSALS):
        raise BrokerError(f"Kafka refuses: {error!r}. Check its access rules and limits.") from None


def stream_topic(settings: KafkaSettings, stream: str) -> str:
    return f"{settings.topic_prefix}.{stream}"


def check_names(settings: KafkaSettings) -> None:
    for server in settings.bootstrap_servers.split(","):
        match = re.fullmatch(r"(?:[\w.-]+|\[[\w:.%]+\])(?::(\d+))?", server.strip())
        if not match or int(match[1] or 0) > 65535:
            raise SettingsError(f"setting kafka.bootstrap_servers: write {server!r} as HOST:PORT.")
    for topic in settings.ticks_topic, stream_topic(settings, max(STREAMS, key=len)):
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic):
            raise SettingsError(
                f"{topic!r} is not a Kafka topic: use up to 249 letters, digits, '.', '_' and '-'."
            )


async def ensure_topics(settings: KafkaSettings, topics: Iterable[str]) -> None:
    """Topics that exist are left alone, so no right to create them is needed."""
    async with _admin(settings) as admin:
        await _create(admin, settings, topics, settings.partitions, {})


async def ensure_compacted(settings: KafkaSettings, topic: str, like: str | None = None) -> None:
    """A compacted topic, with at least as many partitions as the topic `like`."""
    async with _admin(settings) as admin:
        wanted = await _count_partitions(admin, like) if like else 1
        await _create(admin, settings, [topic], wanted, _COMPACTED)
        if await _count_partitions(admin, topic) < wanted:
            await admin.create_partitions({topic: NewPartitions(wanted)})
        asked = ConfigResource(ConfigResourceType.TOPIC, topic, {"cleanup.policy": None})
        [response] = await admin.describe_configs([asked])
    policies = [entry[1] for resource in response.resources for entry in resource[-1]]
    if any(policy != "compact" for policy in policies):
        raise BrokerError(
            f"the topic {topic} would lose state, since its cleanup.policy is {policies[0]}:"
            " set it to compact."
        )


@contextlib.asynccontextmanager
async def _admin(settings: KafkaSettings) -> AsyncIterator[AIOKafkaAdminClient]:
    check_names(settings)
    admin = AIOKafkaAdminClient(**connection(settings), request_timeout_ms=15_000)
    try:
        await admin.start()
        yield admin
    except KafkaError as error:
        refuse_if_permanent(error)
        await refuse_bad_credentials(settings)
        raise KafkaUnreachableError(settings) from error
    finally:
        await admin.close()


async def _count_partitions(admin: AIOKafkaAdminClient, topic: str) -> int:
    [description] = await admin.describe_topics([topic])
    if description["error_code"]:
        raise for_code(description["error_code"])(topic)
    return len(description["partitions"])


async def _create(
    admin: AIOKafkaAdminClient,
    settings: KafkaSettings,
    topics: Iterable[str],
    partitions: int,
    configs: Mapping[str, str],
) -> None:
    missing = sorted(set(topics) - set(await admin.list_topics()))
    if not missing:
        return
    copies = settings.replication_factor or _BROKER_DEFAULT
    assignments: dict[int, list[int]] | None = {} if copies == _BROKER_DEFAULT else None
    response = await admin.create_topics(
        [NewTopic(topic, partitions, copies, assignments, dict(configs)) for topic in missing]
    )
    for topic, code, *detail in response.topic_errors:
        if code and for_code(code) is not TopicAlreadyExistsError:
            reason = (detail and detail[0]) or for_code(code).__name__
            raise BrokerError(
                f"Kafka won't create the topic {topic}: {reason.rstrip('.')}."
                " Create it yourself, or correct the [kafka] settings."
            )
    for _ in range(50):  # A broker learns of a new topic a little after the controller.
        if set(missing) <= set(await admin.list_topics()):
            break
        await asyncio.sleep(0.1)
