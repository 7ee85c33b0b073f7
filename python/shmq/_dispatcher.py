"""The thread that queues a pool's calls and completes their futures.

It alone pickles, sends and receives. So Ctrl-C in the main thread cannot leave a call half sent.
"""

import contextlib
import itertools
import signal
import threading
import traceback
from collections import deque
from concurrent.futures.process import BrokenProcessPool, _RemoteTraceback
from queue import Empty, Full, SimpleQueue
from typing import Any

from ._calls import Call
from ._core import Message
from ._crew import Crew, describe_exit
from ._errors import BrokenTask, ClosedError
from ._worker import (
    IDLE_SECONDS,
    RAISED,
    RETURNED,
    SKIPPED,
    TICKET_STEP,
    UNREADABLE,
    Workplace,
    claim_of,
    pack,
)

# Past one call for each worker and one to spare, no more than this is pickled ahead.
_BYTES_AHEAD = 16 << 20
# Ctrl-C in submit() can cut a wake-up short.
_LONGEST_PAUSE = 1.0


class Dispatcher(threading.Thread):
    def __init__(self, place: Workplace, context: Any, workers: int, lock: threading.Lock) -> None:
        super().__init__(name="shmq-pool")
        self.crew = Crew(place, context, workers, self._note_exit, self.fail)
        self.place = place
        self.answered = 0
        self.failure: str | None = None
        self._workers = workers
        self._submit_lock = lock
        self._calls = place.calls._channel
        self._replies = place.replies._channel
        self._replies.wake_rarely()
        self._claims = place.claims.words
        self._backlog: deque[Call] = deque()
        self._queued: dict[int, Call] = {}  # by ticket, oldest first
        self._queued_bytes = 0
        # A ticket's successor has the same claim.
        self._tickets = [TICKET_STEP * (place.window + index) for index in range(place.window)]
        self._wants_more = False
        self._is_resting = False
        self._alarms: SimpleQueue[None] = SimpleQueue()
        self._is_stopping = False
        self._cancels = False
        self._has_cancelled = False

    # For other threads.

    def add(self, call: Call) -> None:
        """The caller holds the lock, and has found no failure."""
        self._backlog.append(call)
        if self._wants_more:
            self._wants_more = False
            self._wake()

    def stop(self, *, cancel: bool = False) -> None:
        """Takes no lock, so the garbage collector may call it."""
        self._cancels |= cancel
        self._is_stopping = True
        self._wake()

    def fail(self, cause: str) -> None:
        if self.failure is None:
            self.failure = f"the process pool is broken, because {cause}"
        self._wake()

    def _wake(self) -> None:
        if self._is_resting:
            self._alarms.put(None)
        # A full queue wakes it anyway, and a closed one has nobody to wake.
        with contextlib.suppress(Full, ClosedError):
            self._replies.send(b"", False, None)

    def _note_exit(self, ticket: int, code: int | None) -> None:
        call = self._queued.get(ticket)
        if call is not None:
            call.last_exit = code
        # This finds the dead peer now, and not at some worker's next patrol.
        self._calls.stats()

    # In this thread.

    def run(self) -> None:
        try:
            while self.failure is None and self._step():
                pass
        except BaseException as error:
            self.fail(f"of an error in its thread:\n{''.join(traceback.format_exception(error))}")
        self._finish()

    def _step(self) -> bool:
        is_stopping, cancels = self._is_stopping, self._cancels
        is_full = not self._feed()
        if cancels and not self._has_cancelled:
            self._has_cancelled = True
            self._cancel_waiting()
        if is_stopping and not self._backlog and not self._queued:
            return False
        # Set before the look at the backlog, as add() appends before it looks at this.
        self._wants_more = self._has_room() and not is_full
        can_feed = self._backlog and self._has_room() and not is_full
        if not can_feed and not self._collect(True, IDLE_SECONDS) and not self._queued:
            self._rest()
        self._wants_more = False
        while self._collect(False, None):
            pass
        return True

    def _rest(self) -> None:
        self.place.is_busy.clear()
        self._is_resting = True
        while not (self._backlog or self._is_stopping or self.failure):
            with contextlib.suppress(Empty):
                self._alarms.get(timeout=_LONGEST_PAUSE)
        self._is_resting = False
        self.place.is_busy.set()

    def _has_room(self) -> bool:
        return bool(self._tickets) and (
            self._queued_bytes < _BYTES_AHEAD or len(self._queued) <= self._workers
        )

    def _feed(self) -> bool:
        """False if the queue has no memory for the next call."""
        while self._backlog and self._has_room():
            call = self._backlog[0]
            if not self._send(call):
                return False
            self._backlog.popleft()
        return True

    def _send(self, call: Call) -> bool:
        ticket = self._tickets[-1]
        if not call.future._offer(self._claims, claim_of(ticket, self.place.window), ticket):
            call.future._confirm_cancelled()
            return True
        try:
            packet, call.parcel = pack(call.request, ticket, self.place.calls._store)
            self._calls.send(packet, False, None)
        except BaseException as error:
            # The ticket is unused, so the next call has it.
            with call.future._condition:
                call.future._claim = None
            if call.parcel is not None:
                call.parcel.withdraw()
            if isinstance(error, Full):
                return False
            error.__cause__ = _remote(error)
            call.future._fail(error.with_traceback(None))
            return True
        call.size = len(packet)
        self._queued[self._tickets.pop()] = call
        self._queued_bytes += call.size
        return True

    def _collect(self, block: bool, timeout: float | None) -> bool:
        reply = self._replies.try_acquire(block, timeout)
        if reply is None:
            return False
        tag = reply.tag
        ticket = tag - tag % TICKET_STEP
        # There is none for a wake-up, or if a worker died between its reply and its ack.
        call = self._queued.get(ticket)
        if call is not None:
            self.answered += 1
            self._complete(call, tag - ticket, reply)
            del self._queued[ticket]
            self._queued_bytes -= call.size
            self._claims.store(claim_of(ticket, self.place.window), 0)
            self._tickets.append(ticket + TICKET_STEP * self.place.window)
        reply.ack()
        return True

    def _complete(self, call: Call, outcome: int, reply: Message) -> None:
        if call.parcel is not None:
            call.parcel.withdraw()
        if outcome == SKIPPED:
            call.future._confirm_cancelled()
            return
        try:
            value = reply.load()
        except BaseException as error:
            call.future.set_exception(_unreadable("what it returned or raised", _remote(error)))
            return
        if outcome == RETURNED:
            call.future.set_result(value)
        elif outcome == RAISED:
            call.future.set_exception(value)
        elif outcome == UNREADABLE:
            call.future.set_exception(_unreadable("its function or its arguments", value))
        else:
            call.future.set_exception(_exhausted(self.place.max_deliveries, call.last_exit))

    def _cancel_waiting(self) -> None:
        # Each worker has one call that is running, or about to.
        unfinished = (call for call in self._queued.values() if not call.future.cancelled())
        for call in [*itertools.islice(unfinished, self._workers, None), *self._backlog]:
            call.future.cancel()

    def _finish(self) -> None:
        if self.failure is None:
            self.crew.stop_hiring()
            self._calls.shutdown()
        else:
            # Whoever got past the check for a failure has added its call after this.
            with self._submit_lock:
                calls = [*self._queued.values(), *self._backlog]
            if self.crew.is_hiring:
                self.crew.stop_hiring(ending_with=signal.SIGKILL)
            self._queued.clear()
            self._backlog.clear()
            for call in calls:
                if self._cancels:
                    call.future.cancel()
                call.future._fail(BrokenProcessPool(self.failure))
        self.crew.join()
        self.place.close()


def _remote(error: BaseException) -> BaseException:
    text = "".join(traceback.format_exception(error))
    return _RemoteTraceback(f'\n"""\n{text}"""')  # type: ignore[arg-type]


def _unreadable(what: str, cause: BaseException) -> BrokenTask:
    error = BrokenTask(
        f"the task failed, because {what} could not be unpickled. See the cause of this error. "
        "The pool goes on."
    )
    error.__cause__ = cause
    return error


def _exhausted(deliveries: int, last_exit: int | None) -> BrokenTask:
    times = "once" if deliveries == 1 else f"{deliveries} times"
    return BrokenTask(
        f"the task's worker died {times}, and the last one {describe_exit(last_exit)}. The task "
        "may crash, or need too much memory: mend it, or raise max_deliveries. The pool goes on."
    )
