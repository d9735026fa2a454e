"""`volmon`, with a trap at each step of a commit: python -m tests.chaos.worker TRAP_FILE ARGUMENTS

When the file holds "<step> <signal>", the first process to reach that step takes the file away and
sends itself the signal.
"""

import asyncio
import contextlib
import os
import sys
from pathlib import Path

KAFKA_STEPS = ("begun", "sending", "sent", "offsets-sent", "committing", "committed")
SQLITE_STEPS = ("stored", "in-transaction", "before-files", "half-written", "files-written")


def set_traps(trap_file):
    from aiokafka import AIOKafkaProducer

    from volmon.stream.live.sqlite import inbox, outbox

    def trap(step, last_act=lambda: None):
        with contextlib.suppress(FileNotFoundError, ValueError):
            wanted, number = trap_file.read_text().split()
            if wanted == step:
                trap_file.unlink()
                last_act()
                os.kill(os.getpid(), int(number))

    def around(owner, name, before=None, after=None):
        original = getattr(owner, name)

        async def trapped(*arguments, **options):
            trap(before)
            if name == "commit_transaction":  # while the request is on its way
                asyncio.get_running_loop().call_later(0.001, trap, "committing")
            result = await original(*arguments, **options)
            trap(after)
            return result

        setattr(owner, name, trapped)

    around(AIOKafkaProducer, "begin_transaction", after="begun")
    around(AIOKafkaProducer, "send_batch", after="sending")
    around(AIOKafkaProducer, "send_offsets_to_transaction", "sent", "offsets-sent")
    around(AIOKafkaProducer, "commit_transaction", after="committed")
    around(inbox.StoredInbox, "put", after="stored")
    add = outbox.Outbox.add
    complete = outbox._complete

    def trapped_add(*arguments):
        add(*arguments)
        trap("in-transaction")

    def trapped_complete(path, entry):
        trap("before-files")
        half = entry._replace(lines=entry.lines[: len(entry.lines) // 2])
        trap("half-written", lambda: complete(path, half))
        complete(path, entry)
        trap("files-written")

    outbox.Outbox.add = trapped_add
    outbox._complete = trapped_complete


if __name__ == "__main__":
    from volmon.stream.cli import main

    set_traps(Path(sys.argv.pop(1)))
    main()
