"""A pool's calls as the parent sees them."""

import _thread
import contextlib
import threading
from concurrent.futures import Future, InvalidStateError
from concurrent.futures._base import PENDING
from typing import Any

from ._core import SharedWords
from ._pickling import Parcel
from ._worker import STARTED, WAITING, WITHDRAWN


class _LazyCondition(_thread.RLock):  # type: ignore[misc]
    """Few futures are ever waited for, and a Condition for each costs a third of a trivial task."""

    _waited_on: threading.Condition | None = None

    def wait(self, timeout: float | None = None) -> bool:
        if self._waited_on is None:
            self._waited_on = threading.Condition(self)
        return self._waited_on.wait(timeout)

    def notify_all(self) -> None:
        if self._waited_on is not None:
            self._waited_on.notify_all()
            self._waited_on = None


class PoolFuture(Future[Any]):
    """Pending, and so open to cancel(), until a worker starts it, however early it was queued."""

    def __init__(self) -> None:
        # As in Future, but for the first.
        self._condition = _LazyCondition()  # type: ignore[assignment]
        self._state = PENDING
        self._result = None
        self._exception = None
        self._waiters = []
        self._done_callbacks: list[Any] = []
        # Once it is queued: the claims, the index of its own, and its ticket.
        self._claim: tuple[SharedWords, int, int] | None = None
        self._is_withdrawn = False

    def cancel(self) -> bool:
        """Cancel the call, unless a worker has started it. Return whether it is cancelled."""
        with self._condition:
            if self._state == PENDING and not self._is_withdrawn:
                if self._claim is not None:
                    claims, index, ticket = self._claim
                    withdrawn = ticket + WITHDRAWN
                    if claims.replace(index, ticket + WAITING, withdrawn) != withdrawn:
                        return False
                self._is_withdrawn = True
        # Outside the lock, since it runs the callbacks.
        return super().cancel()

    def running(self) -> bool:
        """Whether a worker has started the call, and it has not finished."""
        with self._condition:
            if self._state != PENDING or self._claim is None:
                return False
            claims, index, ticket = self._claim
            return claims.load(index) == ticket + STARTED

    def __repr__(self) -> str:
        text = super().__repr__()
        return text.replace("state=pending", "state=running") if self.running() else text

    def _offer(self, claims: SharedWords, index: int, ticket: int) -> bool:
        """Leaves it to the claim whether the call starts. False if it is cancelled already."""
        with self._condition:
            if self._is_withdrawn:
                return False
            claims.store(index, ticket + WAITING)
            self._claim = claims, index, ticket
            return True

    def _confirm_cancelled(self) -> None:
        """Tells wait() and as_completed(). The thread that withdrew it may not be done yet."""
        super().cancel()
        self.set_running_or_notify_cancel()

    def _fail(self, error: BaseException) -> None:
        """For a call that no worker has answered, and that may be cancelled at any moment."""
        with contextlib.suppress(InvalidStateError):
            self.set_exception(error)
        if self.cancelled():
            self.set_running_or_notify_cancel()


class Call:
    """Keeps its arguments until the reply: one may be a proxy, whose object would go with it."""

    __slots__ = ("future", "last_exit", "parcel", "request", "size")

    def __init__(self, future: PoolFuture, request: tuple[Any, Any, Any]) -> None:
        self.future = future
        self.request = request
        self.parcel: Parcel | None = None
        self.size = 0
        self.last_exit: int | None = None
