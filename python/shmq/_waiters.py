"""Waiting for a queue in an asyncio event loop."""

import contextlib
import time
from collections import deque
from collections.abc import Callable
from queue import Empty, Full
from typing import TYPE_CHECKING, TypeVar

from ._core import Channel

if TYPE_CHECKING:
    import asyncio

_T = TypeVar("_T")


class _Line:
    """The coroutines that wait for one descriptor: a loop has only one callback for it."""

    def __init__(self, channel: Channel, to_send: bool) -> None:
        self.readiness = channel.readiness(to_send)
        self.futures: deque[asyncio.Future[None]] = deque()

    def wake_first(self) -> None:
        # The loop calls again for as long as another try is worth making. So no wake-up is lost
        # with a coroutine that is cancelled.
        for future in self.futures:
            if not future.done():
                future.set_result(None)
                return

    def wake_all(self) -> None:
        for future in self.futures:
            _wake(future)


def _wake(future: "asyncio.Future[None]") -> None:
    if not future.done():
        future.set_result(None)


class Waiters:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._lines: dict[tuple[asyncio.AbstractEventLoop, bool], _Line] = {}

    async def retry(self, attempt: Callable[[], _T], timeout: float | None, *, to_send: bool) -> _T:
        """Nothing is awaited after the attempt that succeeds, so cancelling cannot lose it."""
        deadline = None if timeout is None else time.monotonic() + timeout
        not_yet = Full if to_send else Empty
        while True:
            left = None if deadline is None else deadline - time.monotonic()
            try:
                return attempt()
            except not_yet:
                if left is not None and not left > 0:
                    raise
            await self._wait(to_send, left)

    async def _wait(self, to_send: bool, timeout: float | None) -> None:
        import asyncio  # slow to import, and loaded by now

        loop = asyncio.get_running_loop()
        line = self._lines.get((loop, to_send))
        if line is None:
            line = _Line(self._channel, to_send)
            loop.add_reader(line.readiness.descriptor, line.wake_first)
            self._lines[loop, to_send] = line
        future = loop.create_future()
        line.futures.append(future)
        timer = None if timeout is None else loop.call_later(timeout, _wake, future)
        try:
            if not self._channel.closed:
                await future
        finally:
            if timer is not None:
                timer.cancel()
            line.futures.remove(future)
            if not line.futures and (loop, to_send) in self._lines:
                del self._lines[loop, to_send]
                loop.remove_reader(line.readiness.descriptor)

    def wake_all(self) -> None:
        """From any thread."""
        for (loop, _), line in self._lines.copy().items():
            with contextlib.suppress(RuntimeError):  # the loop is closed
                loop.call_soon_threadsafe(line.wake_all)

    def forget_all(self) -> None:
        """In a forked child, where the loops and their epoll sets are the parent's."""
        self._lines.clear()
