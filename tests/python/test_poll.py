"""poll, and the batches that get_many takes."""

import asyncio
import multiprocessing
import os
import queue
import signal

import pytest

import shmq
from shmq import Verdict
from support import LONG, die, run


def filled(items, kind=shmq.Queue):
    jobs = kind()
    jobs.put_many(items)
    return jobs


def take_all(jobs):
    """Each item, with its deliveries."""
    taken = {}
    while not jobs.empty():
        task = jobs.task(timeout=LONG)
        with task as item:
            taken[item] = task.deliveries
    return taken


def test_none_acks_and_max_bounds_the_visits():
    jobs, seen = filled(range(5)), []
    assert jobs.poll(seen.append, 3) == 3
    assert jobs.poll(seen.append) == 2
    assert seen == [0, 1, 2, 3, 4]
    with pytest.raises(queue.Empty):
        jobs.poll(seen.append, timeout=0.01)
    jobs.put_bytes(b"last")
    jobs.shutdown()
    assert jobs.poll_bytes(seen.append) == 1
    assert seen[-1] == b"last"
    with pytest.raises(shmq.ShutDown):
        jobs.poll(seen.append)


@pytest.mark.parametrize(
    ("verdict", "most", "left"),
    [
        (Verdict.ACK, 1, {1: 1}),
        (Verdict.REQUEUE, 1, {0: 2, 1: 1}),
        (Verdict.ACK_AND_STOP, 9, {1: 1}),
        (Verdict.REQUEUE_AND_STOP, 9, {0: 2, 1: 1}),
    ],
)
def test_the_result_is_the_verdict(verdict, most, left):
    jobs = filled(range(2))
    assert jobs.poll(lambda _: verdict, most) == 1
    assert take_all(jobs) == left


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_an_exception_requeues_its_item_alone(error):
    def visit(item):
        if item == 1:
            raise error

    jobs = filled(range(3))
    with pytest.raises(error):
        jobs.poll(visit)
    assert take_all(jobs) == {1: 2, 2: 1}


def test_bad_arguments_and_results_lose_nothing():
    jobs = filled([0])
    with pytest.raises(TypeError, match="Verdict"):
        jobs.poll(lambda _: True)
    with pytest.raises(TypeError, match="to call"):
        jobs.poll(5)
    with pytest.raises(ValueError, match="at least 1"):
        jobs.poll(print, 0)
    assert take_all(jobs) == {0: 2}


def test_a_kill_in_the_callable_redelivers_its_item_alone():
    jobs = filled(range(5))
    run(jobs.poll, lambda item: die() if item == 2 else None, status=-signal.SIGKILL)
    assert take_all(jobs) == {2: 2, 3: 1, 4: 1}


def test_the_callable_may_keep_its_view_use_the_queue_and_close_it():
    jobs, kept = shmq.Queue(size=1 << 18), []
    for fill in b"abcdef":
        jobs.put_bytes(bytes([fill]) * 100_000)
        jobs.poll_bytes(kept.append)
    assert [view[-1] for view in kept] == list(b"abcdef")
    jobs.put_many([1, 2, 3])
    assert jobs.poll(lambda _: kept.append(jobs.get()) or jobs.close()) == 1
    assert kept[-1] == 2


def test_a_child_forked_in_the_callable_leaves_the_item_to_its_parent():
    def visit(_):
        child = os.fork()
        if child == 0:
            return Verdict.REQUEUE_AND_STOP
        assert os.waitpid(child, 0)[1] == 0
        return None

    def poll_and_leave():
        jobs.poll(visit)
        os._exit(0)

    jobs = filled([0])
    run(poll_and_leave)
    assert (take_all(jobs), jobs.stats()["acked"]) == ({}, 1)


def test_a_requeued_connection_can_be_delivered_again():
    reader, writer = multiprocessing.Pipe(duplex=False)
    with reader, writer:
        jobs = filled([writer])
        jobs.poll(lambda _: Verdict.REQUEUE_AND_STOP)
        jobs.poll(lambda end: end.send("hello"))
        assert reader.recv() == "hello"


def test_an_ack_finishes_an_item_of_a_joinable_queue():
    jobs = filled(range(3), shmq.JoinableQueue)
    jobs.poll(lambda item: jobs.task_done() if item else None, 2)
    assert jobs._unfinished() == 1
    jobs.poll(lambda _: None)
    jobs.join()


def test_poll_async_waits_awaits_and_requeues_when_cancelled():
    async def main():
        jobs, seen, has_second = shmq.Queue(), [], asyncio.Event()

        async def visit(item):
            seen.append(item)
            if item == 1:
                has_second.set()
                await asyncio.Future()

        with pytest.raises(queue.Empty):
            await jobs.poll_bytes_async(seen.append, timeout=0)
        polling = asyncio.create_task(jobs.poll_async(visit))
        await asyncio.sleep(0)
        jobs.put_many(range(3))
        await has_second.wait()
        polling.cancel()
        await asyncio.wait([polling])
        assert (seen, take_all(jobs)) == ([0, 1], {1: 2, 2: 1})

    asyncio.run(main())


def test_a_batch_loses_nothing_behind_an_item_that_cannot_be_unpickled():
    jobs = filled(range(40))
    jobs.put_bytes(b"not a pickle")
    jobs.put_many(range(40, 100))
    assert jobs.get_many(35) == list(range(35))
    assert jobs.get_many() == list(range(35, 40))
    assert jobs.qsize() == 61
    with pytest.raises(shmq.NotPickled):
        jobs.get_many()
    assert jobs.get_many() == list(range(40, 100))


def test_a_poll_that_requeues_everything_ends_and_sees_the_deliveries():
    jobs = filled("ab")
    seen = []

    def refuse(item):
        seen.append((item, *shmq.delivery()))
        return Verdict.REQUEUE

    assert [jobs.poll(refuse), jobs.poll(refuse)] == [2, 2]
    assert seen == [("a", 1, 1), ("b", 1, 2), ("a", 2, 1), ("b", 2, 2)]
    with pytest.raises(RuntimeError, match="callable"):
        shmq.delivery()
