"""A pool's worker process, and what it shares with the parent.

A worker holds a call's message until it has sent the reply. So the queue itself gives a dead
worker's call to another, and counts the deliveries.

Calls are queued well ahead, and yet can be cancelled until they start: each has a ticket, and a
shared word, its claim, which either the worker or cancel() changes first.
"""

import fcntl
import logging
import os
import signal
from collections.abc import Callable
from concurrent.futures.process import _ExceptionWithTraceback
from dataclasses import dataclass
from typing import Any

from ._core import Channel, Message, Packet, SharedWords, pickle_if_plain
from ._descriptors import SharedArray, SharedFlag
from ._errors import ShutDown
from ._pickling import Parcel
from ._queues import Queue
from ._store import DescriptorStore, load_keeping

# A ticket is a multiple of TICKET_STEP. A claim is its ticket plus one of these.
TICKET_STEP = 8
WAITING, STARTED, WITHDRAWN = range(3)
# A reply's tag is the call's ticket plus one of these.
RETURNED, RAISED, SKIPPED, UNREADABLE, EXHAUSTED = range(5)
# A worker's seat holds the ticket of its latest call, or one of these.
STARTING, READY = 0, 1
# Each process that waits on a queue wakes up to look for dead peers, and a pool has many. So after
# this long without a call, they all sleep elsewhere.
IDLE_SECONDS = 0.1


@dataclass
class Workplace:
    calls: Queue[Any]
    replies: Queue[Any]
    claims: SharedArray
    window: int  # the number of claims
    seats: SharedArray
    is_busy: SharedFlag
    initializer: Callable[..., object] | None
    initargs: tuple[Any, ...]
    max_tasks: int | None
    max_deliveries: int

    def close(self) -> None:
        for part in self.calls, self.replies, self.claims, self.seats, self.is_busy:
            part.close()


def claim_of(ticket: int, window: int) -> int:
    return ticket // TICKET_STEP % window


def pack(item: object, tag: int, store: DescriptorStore | None) -> tuple[Packet, Parcel | None]:
    pickled = pickle_if_plain(item)
    if pickled is not None:
        return Packet([pickled], [], tag), None
    parcel = Parcel(item, store, tag)
    return parcel.packet, parcel


def with_traceback(error: BaseException) -> object:
    """Unpickles as `error`, with the text of its traceback as its cause."""
    return _ExceptionWithTraceback(error, error.__traceback__)  # type: ignore[arg-type]


def work(place: Workplace, seat: int, lifeline: Any) -> None:
    _die_with_parent(lifeline)
    if place.initializer is not None:
        try:
            place.initializer(*place.initargs)
        except BaseException:
            logger = logging.getLogger("concurrent.futures")
            logger.critical("Exception in initializer:", exc_info=True)
            return
    worker = _Worker(place, seat)
    try:
        while place.max_tasks is None or worker.started < place.max_tasks:
            worker.serve_one()
    except (ShutDown, KeyboardInterrupt):
        # What Ctrl-C means is the parent's decision. If it goes on, it replaces us.
        pass


def _die_with_parent(lifeline: Any) -> None:
    """Has the kernel kill us when the pipe's other end closes, whatever a task is doing.

    PR_SET_PDEATHSIG would watch the thread that forked us, or the fork server.
    """
    fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
    fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
    if lifeline.poll():
        os._exit(1)


class _Worker:
    def __init__(self, place: Workplace, seat: int) -> None:
        self.started = 0
        self._place = place
        self._seat = seat
        self._calls: Channel = place.calls._channel
        self._replies: Channel = place.replies._channel
        self._claims: SharedWords = place.claims.words
        self._seats: SharedWords = place.seats.words
        self._calls.wake_rarely()
        # A worker that cannot open the queues must fail as one that never started.
        self._calls.stats()
        self._replies.stats()
        self._seats.store(seat, READY)

    def serve_one(self) -> None:
        while (message := self._calls.try_acquire(True, IDLE_SECONDS)) is None:
            self._place.is_busy.wait()
        ticket = message.tag
        claim = claim_of(ticket, self._place.window)
        if self._claims.replace(claim, ticket + WAITING, ticket + STARTED) != ticket + STARTED:
            self._reply(ticket + SKIPPED, None)
        elif message.deliveries > self._place.max_deliveries:
            self._reply(ticket + EXHAUSTED, None)
        else:
            self.started += 1
            self._seats.store(self._seat, ticket)
            outcome, value = self._run(message)
            try:
                self._reply(ticket + outcome, value)
            except BaseException as error:
                self._reply_with_failure(ticket, error)
        message.ack()

    def _run(self, message: Message) -> tuple[int, object]:
        try:
            # The parent discards the call's descriptors, once it has the reply.
            function, arguments, keywords = load_keeping(message.load, [])
        except BaseException as error:
            return UNREADABLE, with_traceback(error)
        try:
            return RETURNED, function(*arguments, **keywords)
        except BaseException as error:
            return RAISED, with_traceback(error)

    def _reply_with_failure(self, ticket: int, error: BaseException) -> None:
        try:
            self._reply(ticket + RAISED, with_traceback(error))
        except Exception:
            self._reply(ticket + RAISED, RuntimeError(f"cannot send the task's result: {error!r}"))

    def _reply(self, tag: int, value: object) -> None:
        packet, _ = pack(value, tag, self._place.replies._store)
        self._replies.send(packet, True, None)
