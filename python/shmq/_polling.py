"""Polling: a callable visits a run of items, and says what becomes of each.

The items are acquired one by one, and the callable does not run inside shmq_poll. It may fork,
await, or let another thread use a sole end, and a visit of the library's allows none of those.
"""

import enum
import inspect
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple

from ._core import Channel, Message
from ._errors import ShutDown
from ._store import DescriptorStore, load_keeping
from ._waiters import Waiters


class Verdict(enum.Enum):
    """What a poll's callable returns. None is the same as ACK."""

    __module__ = "shmq"

    ACK = 0
    REQUEUE = 1
    ACK_AND_STOP = 2
    REQUEUE_AND_STOP = 3


class Delivery(NamedTuple):
    """What a poll's callable can learn of its item."""

    deliveries: int
    """How often the item has been handed out: 1 the first time."""
    sequence: int
    """The item's number in a sized queue, from 1. A redelivery keeps it."""


_current: "ContextVar[Poll]" = ContextVar("shmq.poll")


def delivery() -> Delivery:
    """In a poll's callable: the deliveries and the sequence number of its item."""
    poll = _current.get(None)
    if poll is None or poll.message is None:
        raise RuntimeError("no poll is visiting an item here. Call this in a poll's callable.")
    return Delivery(poll.message.deliveries, poll.message.sequence)


class Poll:
    def __init__(
        self,
        channel: Channel,
        store: DescriptorStore | None,
        read: Callable[[Message], Any],
        visit: Callable[[Any], Any],
        most: int,
    ) -> None:
        self._channel = channel
        self._store = store
        self._read = read
        self._visit = visit
        self._most = most
        self._keys: list[bytes] = []
        self._visits = 0
        self._has_requeued = False
        self.message: Message | None = None

    def __enter__(self) -> None:
        self._token = _current.set(self)

    def __exit__(self, *_: object) -> None:
        # Now, and not when a traceback that refers to it goes. One that is settled stays so.
        message, self.message = self.message, None
        if message is not None:
            message.requeue()
        _current.reset(self._token)

    def run(self, timeout: float | None) -> int:
        with self:
            self.message = self._channel.acquire(True, timeout)
            while self.message is not None:
                self.message = self._settle(self.message, self._visit(self._load(self.message)))
        return self._visits

    async def run_async(self, waiters: Waiters, timeout: float | None) -> int:
        with self:
            self.message = await waiters.retry(
                lambda: self._channel.acquire(False, None), timeout, to_send=False
            )
            while self.message is not None:
                verdict = self._visit(self._load(self.message))
                if verdict is not None and inspect.isawaitable(verdict):
                    verdict = await verdict
                self.message = self._settle(self.message, verdict)
        return self._visits

    def _load(self, message: Message) -> Any:
        if self._store is None:
            return self._read(message)
        self._keys = []
        return load_keeping(lambda: self._read(message), self._keys)

    def _settle(self, message: Message, verdict: object) -> Message | None:
        """Carries out the verdict. Returns the next message, if the poll goes on."""
        if verdict is None or verdict is Verdict.ACK or verdict is Verdict.ACK_AND_STOP:
            if message.ack() and self._keys and self._store is not None:
                self._store.discard(self._keys)
        elif isinstance(verdict, Verdict):
            # Or an item that is always requeued would come again and again in this poll.
            if not self._has_requeued and verdict is Verdict.REQUEUE and not self._channel.closed:
                self._has_requeued = True
                self._most = min(self._most, self._visits + 1 + self._channel.stats()["depth"])
            message.requeue()
        else:
            raise TypeError(
                f"a poll's callable returned {type(verdict).__name__}, so its item was requeued. "
                "Return a shmq.Verdict, or None to ack."
            )
        self._visits += 1
        stops = verdict is not None and verdict in _STOPS
        if stops or self._visits == self._most or self._channel.closed:
            return None
        try:
            return self._channel.try_acquire(False, None)
        except ShutDown:
            return None


_STOPS = (Verdict.ACK_AND_STOP, Verdict.REQUEUE_AND_STOP)
