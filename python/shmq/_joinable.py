"""JoinableQueue.

An item is unfinished until its ack, which the queue itself tracks through any death. An item from
get(), which acks at once, then counts in a shared word until its task_done().
"""

import threading
import time
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

from ._core import Message
from ._descriptors import SharedArray
from ._polling import Poll
from ._queues import Queue
from ._task import Task

_T = TypeVar("_T")
_SHORTEST_PAUSE = 0.0001
_LONGEST_PAUSE = 0.04


class _Debts:
    """Tells which item a task_done() in this process is about. For one from task() it is idle."""

    def __init__(self, gets: int) -> None:
        self._lock = threading.Lock()
        self._gets_done = gets
        self._tasks = 0
        self._threads_in_task: set[int] = set()

    def begin_task(self) -> None:
        with self._lock:
            self._tasks += 1
            self._threads_in_task.add(threading.get_ident())

    def end_task(self) -> None:
        self._threads_in_task.discard(threading.get_ident())

    def settles_a_task(self, gets: int) -> bool:
        with self._lock:
            is_in_task = threading.get_ident() in self._threads_in_task
            self.end_task()
            if self._gets_done < gets and not is_in_task:
                self._gets_done += 1
            elif self._tasks > 0:
                self._tasks -= 1
                return True
            return False


class _JoinableTask(Task[_T]):
    debts: _Debts

    def _begin(self, block: bool) -> _T:
        item = super()._begin(block)
        self.debts.begin_task()
        return item

    def __exit__(self, *exception: Any) -> None:
        super().__exit__(*exception)
        self.debts.end_task()


class JoinableQueue(Queue[_T]):
    """A drop-in for multiprocessing.JoinableQueue.

    An item from get() is finished by task_done(). One from task() is finished by the end of its
    block, so join() survives a death there, and a task_done() for it is allowed but not needed.
    The same goes for one that a poll acks.
    """

    __module__ = "shmq"

    def __init__(self, maxsize: int = 0, *, size: int | None = None, ctx: object = None) -> None:
        super().__init__(maxsize, size=size, ctx=ctx)
        self._count_in(SharedArray(1))

    def _count_in(self, taken: SharedArray) -> None:
        self._taken = taken
        self._debts = _Debts(0)
        self._channel.count_gets_in(taken.file.number)

    def _after_fork(self) -> None:
        super()._after_fork()
        self._debts = _Debts(self._channel.gets)

    def __getstate__(self) -> Any:
        return super().__getstate__(), self._taken

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state[0])
        self._count_in(state[1])

    @classmethod
    def _by_name(cls, *arguments: Any) -> NoReturn:
        raise TypeError(
            "a JoinableQueue cannot have a name, because C and qtool have no task_done. "
            "Use Queue with task(), and shutdown() to end the stream."
        )

    def _task(self, read: Callable[[Message], Any], timeout: float | None) -> Task[Any]:
        task: _JoinableTask[Any]
        task = _JoinableTask(self._channel, self._waiters, self._store, read, timeout)
        task.debts = self._debts
        return task

    def _poll(self, read: Callable[[Message], Any], visit: Callable[[Any], Any], most: int) -> Poll:
        def visit_as_task(item: Any) -> Any:
            self._debts.begin_task()
            try:
                return visit(item)
            finally:
                self._debts.end_task()

        return super()._poll(read, visit_as_task if callable(visit) else visit, most)

    def task_done(self) -> None:
        """Say that an item is finished. ValueError if there are more such calls than items."""
        if self._debts.settles_a_task(self._channel.gets):
            return
        if self._taken.words.add(0, -1) < 0 and self._unfinished() < 0:
            self._taken.words.add(0, 1)
            raise ValueError("task_done() called too many times")

    def join(self) -> None:
        """Wait until every item that has been put is finished."""
        self._channel.requeue_set_aside()
        start = time.monotonic()
        while self._unfinished() > 0:
            # Nobody can ring for an item that a death sets free, or for the last of many acks.
            waited = time.monotonic() - start
            time.sleep(min(max(waited / 8, _SHORTEST_PAUSE), _LONGEST_PAUSE))

    def _unfinished(self) -> int:
        """While others are busy it may be too high, but never too low."""
        # An item goes from sent to taken to acked, so reading them backwards cannot miss it.
        acked = self._channel.stats()["acked"]
        taken = self._taken.words.load(0)
        stats = self._channel.stats()
        return taken + int(max(stats["sent"] - acked, stats["depth"] + stats["in_flight"]))
