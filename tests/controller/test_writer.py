import asyncio

import pytest

from pattern_vne.controller.writer import Writer, for_each
from pattern_vne.kube.errors import ApiError


def run(scenario):
    async def main():
        async with asyncio.TaskGroup() as tasks:
            await scenario(Writer(tasks))

    asyncio.run(main())


def test_changes_that_queue_behind_a_write_become_one_write():
    written = []

    async def scenario(writer):
        gate = asyncio.Event()

        async def write(value):
            written.append(value)
            await gate.wait()

        for value in range(4):
            writer.submit("status", "key", lambda value=value: write(value))
            await asyncio.sleep(0)
        gate.set()

    run(scenario)
    assert written == [0, 3]


def test_a_failed_write_is_retried():
    answers = [None, ApiError(500, "", "down")]

    async def write():
        if error := answers.pop():
            raise error

    async def scenario(writer):
        writer.submit("status", "key", write)

    run(scenario)
    assert answers == []


def test_after_a_failure_no_more_writes_start_and_those_in_flight_end_first():
    ended = []

    async def write(item):
        await asyncio.sleep(0)
        if item == 0:
            raise ApiError(403, "", "refused")
        await asyncio.sleep(0)
        ended.append(item)

    with pytest.raises(ApiError, match="refused"):
        asyncio.run(for_each(range(100), write))
    assert ended == list(range(1, 8))
