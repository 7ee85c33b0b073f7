"""What queues and topics have in common."""

import contextlib
import operator
import os
import time
import weakref
from collections.abc import Awaitable, Callable, Iterable
from queue import Full
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from . import _core
from ._core import Channel, Message
from ._descriptors import Descriptor, Descriptors
from ._opening import has_shape, with_shape
from ._pickling import Parcel
from ._polling import Poll, Verdict
from ._store import DescriptorStore
from ._task import Task
from ._waiters import Waiters

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer
    from typing_extensions import Self

_T = TypeVar("_T")
_HANDLE_OPTIONS = ("allow_untrusted", "directory", "subscription", "lossy")
_endpoints: "weakref.WeakValueDictionary[int, Endpoint[Any]]" = weakref.WeakValueDictionary()


def _after_fork() -> None:
    for endpoint in list(_endpoints.values()):
        endpoint._after_fork()


os.register_at_fork(after_in_child=_after_fork)


def _open_in_format(name: str, options: dict[str, Any]) -> Channel:
    """Opening alone would pass over format_version."""
    channel = _core.open(name, options)
    actual, newest = channel.stats()["format_version"], options.get("format_version")
    if newest and actual > newest:
        channel.close()
        raise ValueError(
            f"cannot open {name!r}: it has format {actual}, and format_version is {newest}. "
            "Remove it and create it again, or leave out format_version."
        )
    return channel


def _at_least_one(name: str, count: int) -> int:
    if operator.index(count) < 1:
        raise ValueError(f"{name} must be at least 1, not {count}")
    return min(count, 1 << 62)


class Endpoint(_core.BytesMethods, Generic[_T]):
    _is_topic = False

    def _attach(
        self,
        channel: Channel,
        name: str | None,
        options: dict[str, Any],
        store: DescriptorStore | None = None,
    ) -> None:
        self._channel = channel
        self._name = name
        # What another process needs to open the same thing. A sole end stays with this object.
        self._options = {key: options[key] for key in _HANDLE_OPTIONS if key in options}
        self._asked_for_sole_receiver = bool(options.get("sole_receiver"))
        self._store = store
        self._shared: Descriptor | None = None
        self._waiters = Waiters(channel)
        _endpoints[id(self)] = self

    def _after_fork(self) -> None:
        self._waiters.forget_all()

    @classmethod
    def _by_name(
        cls, how: Callable[[str, dict[str, Any]], Channel], name: str, options: dict[str, Any]
    ) -> "Self":
        channel = how(name, options)
        stats = channel.stats()
        if stats["topic"] != cls._is_topic:
            channel.close()
            kind, opener = ("a topic", "Topic") if stats["topic"] else ("not a topic", "Queue")
            raise ValueError(f"cannot open {name!r}: it is {kind}. Use {opener}.open.")
        # A child may have another working folder, or another $SHMQ_DIR.
        directory = os.path.abspath(os.path.dirname(stats["path"]))
        endpoint = cls.__new__(cls)
        endpoint._attach(channel, stats["name"], {**options, "directory": directory})
        return endpoint

    @classmethod
    def _open_or_create(cls, name: str, options: dict[str, Any], *, any_will_do: bool) -> "Self":
        if any_will_do and not has_shape(options):
            with contextlib.suppress(FileNotFoundError):
                return cls._by_name(_open_in_format, name, options)
        return cls._by_name(_core.open_or_create, name, with_shape(options))

    @staticmethod
    def remove(name: str, *, directory: str | os.PathLike[str] | None = None) -> None:
        """Delete a named queue with all that is in it. Its users get FileNotFoundError."""
        _core.remove(name, {"directory": directory})

    @property
    def name(self) -> str | None:
        """None if it is anonymous."""
        return self._name

    def __repr__(self) -> str:
        name = "anonymous" if self._name is None else repr(self._name)
        return f"<{type(self).__name__} {name}{', closed' if self._channel.closed else ''}>"

    def _share(self) -> Descriptor:
        # Kept, because a child that is being spawned borrows the number until it has started.
        if self._shared is None:
            self._shared = Descriptor(self._channel.share())
        return self._shared

    def __getstate__(self) -> Any:
        where = Descriptors(self._share().number) if self._name is None else self._name
        return where, self._options, self._store

    def __setstate__(self, state: Any) -> None:
        where, options, store = state
        if isinstance(where, str):
            self._attach(_core.open(where, options), where, options)
        elif isinstance(where, list):
            self._attach(_core.open_shared(where[0].number, options), None, options, store)
        else:
            raise RuntimeError("a queue cannot be copied. Share the one object among threads.")

    def _pack(self, item: object) -> Parcel:
        return Parcel(item, self._store, 0, not self._is_topic)

    def put(self, obj: _T, block: bool = True, timeout: float | None = None) -> None:
        """Pickle `obj` and send it. It is in the queue when this returns.

        If there is no room, wait for up to `timeout` seconds, or not at all unless `block`, and
        then raise queue.Full.
        """
        if self._channel.put_if_plain(obj, block, timeout):
            return
        parcel = self._pack(obj)
        try:
            self._channel.send(parcel.packet, block, timeout)
        except Exception:
            parcel.withdraw()
            raise

    def get(self, block: bool = True, timeout: float | None = None) -> _T:
        """Take the next item, for good. It unpickles, so every writer must be trusted.

        If there is none, wait for up to `timeout` seconds, or not at all unless `block`, and then
        raise queue.Empty.
        """
        return self._channel.get(block, timeout).item  # type: ignore[no-any-return]

    def put_nowait(self, obj: _T) -> None:
        """The same as put(obj, False)."""
        self.put(obj, False)

    def get_nowait(self) -> _T:
        """The same as get(False)."""
        return self.get(False)

    def put_many(
        self, items: Iterable[_T], block: bool = True, timeout: float | None = None
    ) -> None:
        """Put each item, in order. If one cannot be pickled, none is sent.

        `timeout` is for all of them together. The queue.Full that ends it early has the number of
        items that were sent as its attribute `sent`.
        """
        deadline = None if timeout is None else time.monotonic() + timeout
        messages: list[bytes | Parcel] = []
        sent = 0
        try:
            encode = self._channel.encode_if_plain
            for item in items:
                messages.append(encode(item) or self._pack(item))
            while sent < len(messages):
                left = None if deadline is None else deadline - time.monotonic()
                message = messages[sent]
                if isinstance(message, Parcel):
                    self._channel.send(message.packet, block, left)
                    sent += 1
                else:
                    sent += self._channel.send_some(messages, sent, block, left)
        except Exception as error:
            for message in messages[sent:]:
                if isinstance(message, Parcel):
                    message.withdraw()
            if isinstance(error, Full):
                error.sent = sent  # type: ignore[attr-defined]
            raise

    def get_many(
        self, max_items: int = 1024, block: bool = True, timeout: float | None = None
    ) -> list[_T]:
        """Wait for one item as get does, then take what is there, up to `max_items` in all."""
        return self._channel.get_many(_at_least_one("max_items", max_items), block, timeout).item

    async def put_async(self, obj: _T, timeout: float | None = None) -> None:
        """put, for asyncio. If it is cancelled, the item has not been sent."""
        encoded = self._channel.encode_if_plain(obj)
        if encoded is not None:
            await self._send_async(encoded, timeout)
            return
        parcel = self._pack(obj)
        try:
            await self._send_async(parcel.packet, timeout)
        except BaseException:
            parcel.withdraw()
            raise

    async def get_async(self, timeout: float | None = None) -> _T:
        """get, for asyncio. If it is cancelled, no item has been taken."""
        return await self._waiters.retry(self.get_nowait, timeout, to_send=False)

    async def put_bytes_async(self, data: "ReadableBuffer", timeout: float | None = None) -> None:
        """put_bytes, for asyncio."""
        await self._send_async(data, timeout)

    async def get_bytes_async(self, timeout: float | None = None) -> bytes:
        """get_bytes, for asyncio."""
        return await self._waiters.retry(lambda: self.get_bytes(False), timeout, to_send=False)

    async def _send_async(self, message: Any, timeout: float | None) -> None:
        send = self._channel.send
        await self._waiters.retry(lambda: send(message, False, None), timeout, to_send=True)

    def task(self, timeout: float | None = None) -> Task[_T]:
        """`with queue.task() as item:` takes an item, and acks it at the end of the block.

        After an exception, or the death of this process, the item is delivered again. Its large
        buffers, such as NumPy arrays, are read-only views of the queue's memory. One that is still
        referred to at the end of the block becomes a private copy.
        """
        return self._task(Message.load_in_place, timeout)

    def task_bytes(self, timeout: float | None = None) -> Task[memoryview]:
        """task, without unpickling: the item is a read-only memoryview of the message."""
        return self._task(Message.view, timeout)

    def _task(self, read: Callable[[Message], Any], timeout: float | None) -> Task[Any]:
        return Task(self._channel, self._waiters, self._store, read, timeout)

    def poll(
        self, visit: Callable[[_T], Verdict | None], max: int = 1024, timeout: float | None = None
    ) -> int:
        """Wait for an item as get does, call `visit` with up to `max`, and return their number.

        `visit` gets each as task does, and returns a Verdict, or None to ack it. If it raises, or
        this process dies in it, that item alone is delivered again. An exception ends the poll.
        """
        return self._poll(Message.load_in_place, visit, max).run(timeout)

    def poll_bytes(
        self,
        visit: Callable[[memoryview], Verdict | None],
        max: int = 1024,
        timeout: float | None = None,
    ) -> int:
        """poll, without unpickling: `visit` gets a read-only memoryview of each message."""
        return self._poll(Message.view, visit, max).run(timeout)

    async def poll_async(
        self,
        visit: Callable[[_T], Awaitable[Verdict | None] | Verdict | None],
        max: int = 1024,
        timeout: float | None = None,
    ) -> int:
        """poll, for asyncio. `visit` may be async. Cancelling requeues the item in hand."""
        return await self._poll(Message.load_in_place, visit, max).run_async(self._waiters, timeout)

    async def poll_bytes_async(
        self,
        visit: Callable[[memoryview], Awaitable[Verdict | None] | Verdict | None],
        max: int = 1024,
        timeout: float | None = None,
    ) -> int:
        """poll_bytes, for asyncio."""
        return await self._poll(Message.view, visit, max).run_async(self._waiters, timeout)

    def _poll(self, read: Callable[[Message], Any], visit: Callable[[Any], Any], most: int) -> Poll:
        if not callable(visit):
            raise TypeError(f"a poll needs something to call with each item, not {visit!r}")
        return Poll(self._channel, self._store, read, visit, _at_least_one("max", most))

    def qsize(self) -> int:
        """The number of items waiting. It is exact while no call is in progress."""
        return int(self._channel.stats()["depth"])

    def empty(self) -> bool:
        """Whether no item is waiting."""
        return self.qsize() == 0

    def stats(self) -> dict[str, Any]:
        """Counters and limits, named as in `qtool inspect --json`."""
        return self._channel.stats()

    def shutdown(self) -> None:
        """End the stream for all: put raises ShutDown, and so does get once all is acked."""
        self._channel.shutdown()

    def close(self) -> None:
        """Let go of the queue in this process. What it has put stays there for others."""
        self._channel.close()
        self._waiters.wake_all()
        self._shared = self._store = None

    def __enter__(self) -> "Self":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
