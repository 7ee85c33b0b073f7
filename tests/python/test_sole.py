"""Sole ends, among threads, children and copies; and format_version."""

import asyncio
import errno
import pickle
import queue
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

import shmq
from support import LONG, die, run

BOTH = {"sole_sender": True, "sole_receiver": True}


def test_another_handle_is_refused_until_the_holder_closes():
    holder = shmq.Queue.create("q", sole_sender=True)
    other = shmq.Queue.open("q")
    with pytest.raises(shmq.RoleTaken) as refusal:
        other.put(1)
    assert pickle.loads(pickle.dumps(refusal.value)).errno == errno.EBUSY
    with pytest.raises(shmq.RoleTaken):
        shmq.Queue.open_or_create("q", sole_sender=True)
    holder.put(2)
    holder.close()
    other.put(3)
    assert other.get_many() == [2, 3]


def receive_but_fail_to_send(jobs):
    with pytest.raises(shmq.RoleTaken):
        jobs.put(0)
    assert jobs.get(timeout=LONG) == 1


def test_a_child_or_a_copy_has_an_ordinary_handle(context):
    jobs = shmq.Queue.create("q", sole_sender=True)
    jobs.put_many([1, 1])
    run(receive_but_fail_to_send, jobs, context=context)
    receive_but_fail_to_send(pickle.loads(pickle.dumps(jobs)))
    jobs.put(2)
    assert jobs.get() == 2


def test_a_killed_receiver_is_taken_over():
    def crash():
        shmq.Queue.open("q", sole_receiver=True).poll(lambda item: die() if item else None)

    shmq.Queue.create("q").put_many(range(3))
    run(crash, status=-signal.SIGKILL)
    heir = shmq.Queue.open("q", sole_receiver=True)
    assert [heir.get(timeout=LONG) for _ in range(2)] == [1, 2]


def test_threads_share_sole_ends():
    jobs = shmq.Queue.create("q", 4, size=1 << 20, **BOTH)
    seen = []

    def produce(first):
        for number in range(first, first + 300):
            # The long ones are copied without the GIL.
            jobs.put((number, bytes(300_000 if number % 16 == 0 else 0)), timeout=LONG)

    def by_task():
        with jobs.task(LONG) as item:
            seen.append(item[0])

    def consume(step):
        with pytest.raises(shmq.ShutDown):
            while True:
                step()

    steps = [
        by_task,
        lambda: seen.extend([item[0] for item in jobs.get_many(timeout=LONG)]),
        lambda: jobs.poll(lambda item: seen.append(item[0]), timeout=LONG),
    ]
    with ThreadPoolExecutor(6) as threads:
        consumers = [threads.submit(consume, step) for step in steps]
        try:
            list(threads.map(produce, [0, 300, 600]))
        finally:
            jobs.shutdown()
        for consumer in consumers:
            consumer.result()
    assert sorted(seen) == list(range(900))


def test_a_waiting_thread_lets_a_finalizer_and_other_calls_through():
    jobs = shmq.Queue.create("q", **BOTH)
    jobs.put("dropped")
    task = jobs.task()
    task.__enter__()
    with ThreadPoolExecutor(1) as threads:
        waiter = threads.submit(jobs.get, timeout=LONG)
        with pytest.raises(queue.Empty):
            jobs.get(timeout=0.02)
        del task
        assert waiter.result() == "dropped"


def test_async_calls_work_at_sole_ends():
    async def main():
        jobs = shmq.Queue.create("q", 1, **BOTH)
        gets = [jobs.get_async(LONG) for _ in range(3)]
        puts = [jobs.put_async(number, LONG) for number in range(3)]
        assert sorted((await asyncio.gather(*gets, *puts))[:3]) == [0, 1, 2]

    asyncio.run(main())


def test_a_subscription_is_an_end_of_its_own():
    topic = shmq.Topic.create("t", sole_sender=True)
    named = topic.subscribe("a", sole_receiver=True)
    private = named.subscribe(sole_receiver=True)
    with pytest.raises(shmq.RoleTaken):
        topic.subscribe("a", sole_receiver=True)
    topic.put(1)
    assert (named.get(), private.get()) == (1, 1)


def test_format_version_is_the_newest_that_will_do():
    assert shmq.Queue.create("old", format_version=2).stats()["format_version"] == 2
    assert shmq.Queue.create("new").stats()["format_version"] == 3
    shmq.Queue.open_or_create("old", format_version=3)
    with pytest.raises(ValueError, match="format 3"):
        shmq.Queue.open_or_create("new", format_version=2)
    with pytest.raises(OSError, match="format"):
        shmq.Queue.open("old", sole_sender=True)


def test_a_refused_subscriber_leaves_no_subscription():
    topic = shmq.Topic.create("t", format_version=2)
    with pytest.raises(OSError, match="format"):
        topic.subscribe("a", sole_receiver=True)
    with pytest.raises(FileNotFoundError):
        shmq.Topic.open("t", subscription="a")


def test_subscribe_passes_on_the_option():
    topic = shmq.Topic.create("t", sole_receiver=True)
    with topic.subscribe("a"):
        assert topic.stats()["sole_receivers"] == 1
