"""An item that stays in its queue's care until the work on it is done."""

from collections.abc import Callable
from types import TracebackType
from typing import Any, Generic, TypeVar, cast

from ._core import Channel, Message
from ._store import DescriptorStore, load_keeping
from ._waiters import Waiters

_T = TypeVar("_T")


class Task(Generic[_T]):
    """What task() and task_bytes() return, for `with` or `async with`.

    Entering takes the next item. Leaving acks it, or after an exception gives it back.
    """

    __module__ = "shmq"

    deliveries: int = 0
    """How often the item has been handed out: 1 the first time."""
    sequence: int = 0
    """The item's number in a sized queue, from 1. A redelivery keeps it."""

    def __init__(
        self,
        channel: Channel,
        waiters: Waiters,
        store: DescriptorStore | None,
        read: Callable[[Message], Any],
        timeout: float | None,
    ) -> None:
        self._channel = channel
        self._waiters = waiters
        self._store = store
        self._read = read
        self._timeout = timeout
        self._message: Message | None = None
        self._keys: list[bytes] = []

    def __enter__(self) -> _T:
        return self._begin(True)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        message, self._message = self._message, None
        if message is None:
            return
        if kind is not None:
            message.requeue()
        elif message.ack() and self._store is not None:
            self._store.discard(self._keys)

    async def __aenter__(self) -> _T:
        return await self._waiters.retry(lambda: self._begin(False), self._timeout, to_send=False)

    async def __aexit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.__exit__(kind, error, traceback)

    def _begin(self, block: bool) -> _T:
        if self._message is not None:
            raise RuntimeError("this task is in progress. Call task() again for another item.")
        message = self._channel.acquire(block, self._timeout)
        try:
            self.deliveries, self.sequence = message.deliveries, message.sequence
            self._keys = []
            item = load_keeping(lambda: self._read(message), self._keys)
            self._message = message
            return cast(_T, item)
        except BaseException:
            self._message = None
            message.requeue()
            raise
