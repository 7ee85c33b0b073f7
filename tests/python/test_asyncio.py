"""The methods for asyncio."""

import asyncio
import queue
import random
import threading

import pytest

import shmq
from support import LONG, finish, start


def put_numbers(items, count):
    for number in range(count):
        items.put(number)


def test_many_coroutines_wait_on_one_queue():
    items = shmq.Queue(2)

    async def main():
        getters = [asyncio.ensure_future(items.get_async()) for _ in range(100)]
        await asyncio.gather(*(items.put_async(bytearray([n])) for n in range(100)))
        return await asyncio.gather(*getters)

    assert sorted(item[0] for item in asyncio.run(main())) == list(range(100))


def test_cancelling_a_get_loses_nothing():
    items, generator = shmq.Queue(1), random.Random(1)
    producer = start(put_numbers, items, 1000)

    async def main():
        got, cancelled = [], 0
        while len(got) < 1000:
            getters = [asyncio.ensure_future(items.get_async()) for _ in range(3)]
            for _ in range(generator.randrange(5)):
                await asyncio.sleep(0)
            for getter in getters:
                cancelled += getter.cancel()
            results = await asyncio.gather(*getters, return_exceptions=True)
            got += sorted(result for result in results if isinstance(result, int))
        return got, cancelled

    got, cancelled = asyncio.run(main())
    assert got == list(range(1000)) and cancelled > 0
    finish(producer)


def test_a_cancelled_put_sends_nothing():
    items = shmq.Queue(1)
    items.put(1)

    async def main():
        with pytest.raises(asyncio.TimeoutError):
            await asyncio.wait_for(items.put_async(2), 0.01)
        with pytest.raises(queue.Full):
            await items.put_bytes_async(b"3", timeout=0.01)
        assert await items.get_async() == 1
        with pytest.raises(queue.Empty):
            await items.get_bytes_async(timeout=0.01)

    asyncio.run(main())


def test_a_cancelled_task_gives_its_item_back():
    items = shmq.Queue()

    async def work(started):
        async with items.task() as item:
            started.set_result(item)
            await asyncio.sleep(LONG)

    async def main():
        started = asyncio.get_running_loop().create_future()
        worker = asyncio.ensure_future(work(started))
        await asyncio.sleep(0)
        items.put("job")
        await started
        worker.cancel()
        return await items.get_async(LONG)

    assert asyncio.run(main()) == "job"


@pytest.mark.parametrize(("end", "error"), [("close", ValueError), ("shutdown", shmq.ShutDown)])
def test_the_end_of_a_queue_reaches_every_waiter(end, error):
    items = shmq.Queue()
    ender = threading.Timer(0.03, getattr(items, end))

    async def main():
        ender.start()
        return await asyncio.gather(*(items.get_async() for _ in range(3)), return_exceptions=True)

    assert all(isinstance(result, error) for result in asyncio.run(main()))
    ender.join()


def test_loops_in_several_threads_share_a_queue():
    items, got = shmq.Queue(1), []

    async def take():
        for _ in range(200):
            got.append(await items.get_async(LONG))

    threads = [threading.Thread(target=asyncio.run, args=(take(),)) for _ in range(2)]
    for thread in threads:
        thread.start()
    put_numbers(items, 400)
    for thread in threads:
        thread.join()
    assert sorted(got) == list(range(400))
