"""ProcessPoolExecutor."""

import concurrent.futures
import multiprocessing
import operator
import os
import signal
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.context import BaseContext
from typing import Any, ParamSpec, TypeVar

from ._calls import Call, PoolFuture
from ._descriptors import SharedArray, SharedFlag
from ._dispatcher import Dispatcher
from ._queues import Queue
from ._worker import Workplace

_P = ParamSpec("_P")
_T = TypeVar("_T")
# Each is a peer of the pool's queues, which have room for 1024.
_MOST_WORKERS = 1000
_LEAST_WINDOW = 1024

_executors: "weakref.WeakSet[ProcessPoolExecutor]" = weakref.WeakSet()
_dispatchers: "weakref.WeakSet[Dispatcher]" = weakref.WeakSet()
_is_exiting = False


def _finish_at_exit() -> None:
    global _is_exiting
    _is_exiting = True
    dispatchers = list(_dispatchers)
    for dispatcher in dispatchers:
        dispatcher.stop()
    for dispatcher in dispatchers:
        dispatcher.join()


def _disown_after_fork() -> None:
    global _is_exiting
    _is_exiting = False
    _dispatchers.clear()
    for executor in list(_executors):
        executor._disown()


# This runs before the interpreter waits for threads. What atexit registers runs after.
threading._register_atexit(_finish_at_exit)  # type: ignore[attr-defined]
os.register_at_fork(after_in_child=_disown_after_fork)


class ProcessPoolExecutor(concurrent.futures.ProcessPoolExecutor):
    """A drop-in for concurrent.futures.ProcessPoolExecutor that outlasts its workers.

    A worker that dies is replaced, and its task runs again. A task whose worker has died
    `max_deliveries` times fails with BrokenTask, and no other does. So a task may run more than
    once: with max_deliveries=1 it never does.
    """

    __module__ = "shmq"

    # Of the base class it uses only the type, and the chunks of map().
    def __init__(
        self,
        max_workers: int | None = None,
        mp_context: BaseContext | None = None,
        initializer: Callable[..., object] | None = None,
        initargs: Iterable[Any] = (),
        *,
        max_tasks_per_child: int | None = None,
        max_deliveries: int = 3,
    ) -> None:
        if max_workers is None:
            max_workers = min(getattr(os, "process_cpu_count", os.cpu_count)() or 1, _MOST_WORKERS)
        if operator.index(max_workers) <= 0:
            raise ValueError("max_workers must be greater than 0")
        if max_workers > _MOST_WORKERS:
            raise ValueError(f"max_workers must be <= {_MOST_WORKERS}")
        if initializer is not None and not callable(initializer):
            raise TypeError("initializer must be a callable")
        if mp_context is None:
            mp_context = multiprocessing.get_context("spawn" if max_tasks_per_child else None)
        self._forks = mp_context.get_start_method(allow_none=False) == "fork"
        _check_count("max_deliveries", max_deliveries)
        if max_tasks_per_child is not None:
            _check_count("max_tasks_per_child", max_tasks_per_child)
            if self._forks:
                raise ValueError(
                    "max_tasks_per_child is incompatible with the 'fork' multiprocessing start "
                    "method; supply a different mp_context."
                )
        self._max_workers = max_workers
        self._mp_context = mp_context
        self._worker_settings = initializer, tuple(initargs), max_tasks_per_child, max_deliveries
        self._lock = threading.Lock()
        self._dispatcher: Dispatcher | None = None
        self._submitted = 0
        self._refusal: str | None = None
        _executors.add(self)

    def submit(self, fn: Callable[_P, _T], /, *args: _P.args, **kwargs: _P.kwargs) -> Future[_T]:
        """Schedule fn(*args, **kwargs), and return a Future for its result."""
        future = PoolFuture()
        with self._lock:
            dispatcher = self._dispatcher
            if dispatcher is not None and dispatcher.failure is not None:
                raise BrokenProcessPool(dispatcher.failure)
            if self._refusal is not None:
                raise RuntimeError(self._refusal)
            if _is_exiting:
                raise RuntimeError("cannot schedule new futures after interpreter shutdown")
            if dispatcher is None:
                dispatcher = self._start()
            self._submitted += 1
            if dispatcher.crew.wanted < self._max_workers:
                busy = self._submitted - dispatcher.answered
                dispatcher.crew.grow_to(min(busy, self._max_workers))
            dispatcher.add(Call(future, (fn, args, kwargs)))
        return future

    def map(
        self,
        fn: Callable[..., _T],
        *iterables: Iterable[Any],
        timeout: float | None = None,
        chunksize: int = 1,
        **options: Any,
    ) -> Iterator[_T]:
        """Like map(fn, *iterables), with the calls made by the workers, `chunksize` at a time."""
        if chunksize == 1:
            return Executor.map(self, fn, *iterables, timeout=timeout, **options)
        return super().map(fn, *iterables, timeout=timeout, chunksize=chunksize, **options)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Take no more tasks, and end the workers when the others are done, or cancelled."""
        with self._lock:
            self._refusal = "cannot schedule new futures after shutdown"
            dispatcher = self._dispatcher
        if dispatcher is not None:
            dispatcher.stop(cancel=cancel_futures)
            if wait:
                dispatcher.join()

    def terminate_workers(self) -> None:
        """Shut down at once, with SIGTERM to each worker. No task runs again."""
        self._end_workers(signal.SIGTERM)

    def kill_workers(self) -> None:
        """Shut down at once, with SIGKILL to each worker. No task runs again."""
        self._end_workers(signal.SIGKILL)

    def _end_workers(self, signal_number: int) -> None:
        self.shutdown(wait=False, cancel_futures=True)
        if self._dispatcher is not None:
            self._dispatcher.crew.stop_hiring(ending_with=signal_number)
            self._dispatcher.fail("its workers were ended on request")

    def _start(self) -> Dispatcher:
        window = max(_LEAST_WINDOW, 2 * self._max_workers)
        place = Workplace(
            Queue(),
            Queue(),
            SharedArray(window),
            window,
            SharedArray(self._max_workers),
            SharedFlag(),
            *self._worker_settings,
        )
        dispatcher = Dispatcher(place, self._mp_context, self._max_workers, self._lock)
        try:
            # Forks are safest before there are threads.
            dispatcher.crew.grow_to(self._max_workers if self._forks else 1)
            dispatcher.start()
        except BaseException:
            dispatcher.fail("it could not start")
            dispatcher.crew.stop_hiring(ending_with=signal.SIGKILL)
            dispatcher.crew.join()
            raise
        self._dispatcher = dispatcher
        _dispatchers.add(dispatcher)
        weakref.finalize(self, _stop, weakref.ref(dispatcher)).atexit = False
        try:
            dispatcher.crew.start()
        except RuntimeError as error:
            dispatcher.fail(f"it could not start a thread: {error}")
        return dispatcher

    def _disown(self) -> None:
        self._lock = threading.Lock()
        if self._dispatcher is not None:
            self._dispatcher = None
            self._refusal = "this pool belongs to the parent process. Make a new one here."

    # Programs read these from the standard pool, which has no public names for them.

    @property
    def _processes(self) -> dict[int, Any]:  # type: ignore[override]
        return self._dispatcher.crew.processes if self._dispatcher else {}

    @property
    def _broken(self) -> str | bool:  # type: ignore[override]
        return (self._dispatcher and self._dispatcher.failure) or False

    @property
    def _executor_manager_thread(self) -> threading.Thread | None:  # type: ignore[override]
        return self._dispatcher

    @property
    def _call_queue(self) -> Queue[Any] | None:
        return self._dispatcher.place.calls if self._dispatcher else None


def _check_count(name: str, count: object) -> None:
    if not isinstance(count, int):
        raise TypeError(f"{name} must be an integer")
    if count < 1:
        raise ValueError(f"{name} must be >= 1")


def _stop(reference: "weakref.ref[Dispatcher]") -> None:
    dispatcher = reference()
    if dispatcher is not None and dispatcher in _dispatchers:
        dispatcher.stop()
