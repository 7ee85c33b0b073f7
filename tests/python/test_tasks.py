"""task(), and JoinableQueue's task_done and join."""

import queue
import random
import signal
import threading
import time

import pytest

import shmq
from support import LONG, die, finish, run, start, wait_until


def test_an_exception_gives_the_item_back():
    items = shmq.Queue()
    items.put("job")
    with pytest.raises(KeyError), items.task():
        raise KeyError
    task = items.task(timeout=0)
    with task as item:
        assert (item, task.deliveries, task.sequence) == ("job", 2, 1)
        with pytest.raises(RuntimeError, match="in progress"):
            task.__enter__()
    with pytest.raises(queue.Empty), items.task(timeout=0.01):
        pass


def test_an_item_that_cannot_be_unpickled_stays():
    items = shmq.Queue()
    items.put_bytes(b"text")
    with pytest.raises(shmq.NotPickled), items.task():
        pass
    assert items.get_bytes(block=False) == b"text"


def die_in_task(items, after_task_done=False):
    with items.task():
        if after_task_done:
            items.task_done()
        die()


def test_a_death_gives_the_item_back(context):
    items = shmq.Queue()
    items.put("job")
    run(die_in_task, items, context=context, status=-signal.SIGKILL)
    wait_until(lambda: not items.empty())
    assert items.get_nowait() == "job"


class Joiner(threading.Thread):
    def __init__(self, items):
        super().__init__(target=items.join, daemon=True)
        self.start()

    def returns(self, timeout):
        self.join(timeout)
        return not self.is_alive()


def by_get(items):
    items.get(timeout=LONG)
    items.task_done()


def by_task(items):
    with items.task(LONG):
        pass


def by_task_with_task_done_inside(items):
    with items.task(LONG):
        items.task_done()


def by_task_with_task_done_after(items):
    by_task(items)
    items.task_done()


WAYS = [by_get, by_task, by_task_with_task_done_inside, by_task_with_task_done_after]


@pytest.mark.parametrize("after_task_done", [False, True])
@pytest.mark.parametrize("work", WAYS)
def test_join_survives_a_death_in_a_task(work, after_task_done):
    items = shmq.JoinableQueue()
    items.put_many([1, 2])
    joiner = Joiner(items)
    run(die_in_task, items, after_task_done, status=-signal.SIGKILL)
    run(work, items)
    assert not joiner.returns(0.05)
    run(work, items)
    assert joiner.returns(LONG)
    with pytest.raises(ValueError, match="too many"):
        items.task_done()


def test_the_ways_to_finish_an_item_can_be_mixed():
    items, generator = shmq.JoinableQueue(), random.Random(1)
    items.put_many(range(101))
    for _ in range(100):
        generator.choice(WAYS)(items)
    items.get()
    joiner = Joiner(items)
    assert not joiner.returns(0.05)
    items.task_done()
    assert joiner.returns(LONG)


def test_any_process_may_call_task_done():
    items = shmq.JoinableQueue()
    items.put_many([1, 2, 3])
    items.get_many(2)
    for _ in range(3):
        run(items.task_done)
    items.join()


def split(items, leaves):
    """Each item makes two smaller ones before it is finished."""
    while True:
        with items.task() as (depth, number):
            if depth == 0:
                leaves.put(number)
            else:
                items.put_many([(depth - 1, 2 * number), (depth - 1, 2 * number + 1)])


def test_join_waits_for_all_the_work_while_workers_are_killed():
    items, leaves, generator = shmq.JoinableQueue(), shmq.Queue(), random.Random(1)
    workers = [start(split, items, leaves) for _ in range(3)]
    items.put((13, 0))
    joiner = Joiner(items)
    for _ in range(10):
        time.sleep(generator.uniform(0, 0.005))
        workers.append(start(split, items, leaves))
        workers[0].kill()
        finish(workers.pop(0), -signal.SIGKILL)
    assert joiner.returns(LONG)
    for worker in workers:
        worker.kill()
        worker.join()
    assert set(leaves.get_many(1 << 30)) == set(range(1 << 13))
