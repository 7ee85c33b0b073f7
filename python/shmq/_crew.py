"""Starts a pool's workers, and replaces those that end."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing import connection
from typing import Any

from ._descriptors import Descriptor
from ._signals import let_main_thread_go_first
from ._worker import STARTING, Workplace, work

# A worker's own children can keep its sentinel open, so the sentinel is not the only check.
_PATROL_SECONDS = 1.0
_PAUSE_AFTER_FAILED_START = 0.02
# Beyond two for each worker: this many die in a row before they are ready, and the pool gives up.
_SPARE_FAILED_STARTS = 16
# What multiprocessing reports when the fork server has not said.
_STATUS_UNKNOWN = 255

# Only the parent may hold these, or a worker would outlive it.
_lifelines: set[Any] = set()


def _drop_lifelines() -> None:
    while _lifelines:
        _lifelines.pop().close()


os.register_at_fork(after_in_child=_drop_lifelines)


def describe_exit(code: int | None) -> str:
    if code is None:
        return "ended"
    if code >= 0:
        return f"exited with status {code}"
    with contextlib.suppress(ValueError):
        return f"was killed by {signal.Signals(-code).name}"
    return f"was killed by signal {-code}"


@dataclass
class _Member:
    process: Any
    lifeline: Any


class Crew:
    """The callbacks run in the crew's own thread."""

    def __init__(
        self,
        place: Workplace,
        context: Any,
        size: int,
        on_exit: Callable[[int, int | None], None],
        on_failure: Callable[[str], None],
    ) -> None:
        self.wanted = 0
        self._place = place
        self._context = context
        self._size = size
        self._on_exit = on_exit  # gets the word in the worker's seat, and its exit code
        self._on_failure = on_failure
        self._lock = threading.Lock()
        self._members: dict[int, _Member] = {}  # by seat
        self._is_hiring = True
        self._failed_starts = 0
        self._bell = Descriptor(os.eventfd(0))
        self._thread = threading.Thread(target=self._supervise, name="shmq-pool-crew")

    @property
    def processes(self) -> dict[int, Any]:
        return {member.process.pid: member.process for member in self._members.copy().values()}

    @property
    def is_hiring(self) -> bool:
        return self._is_hiring

    def start(self) -> None:
        self._thread.start()

    def grow_to(self, count: int) -> None:
        with self._lock:
            while self._is_hiring and len(self._members) < count:
                self._hire()
            self.wanted = max(self.wanted, count)

    def stop_hiring(self, *, ending_with: int | None = None) -> None:
        with self._lock:
            if self._is_hiring:
                self._is_hiring = False
                os.eventfd_write(self._bell.number, 1)
            for member in self._members.values():
                if ending_with == signal.SIGTERM:
                    member.process.terminate()
                elif ending_with is not None:
                    member.process.kill()

    def join(self) -> None:
        """After stop_hiring: waits until every worker has ended."""
        if self._thread.ident is not None:
            self._thread.join()
        for seat in list(self._members):
            self._dismiss(seat)
        # The callbacks refer to our owner, which would then have to wait for the garbage collector.
        del self._bell, self._on_exit, self._on_failure

    def _hire(self) -> None:
        seat = next(seat for seat in range(self._size) if seat not in self._members)
        self._place.seats.words.store(seat, STARTING)
        theirs, ours = connection.Pipe(duplex=False)
        _lifelines.add(ours)
        with theirs:
            process = self._context.Process(target=work, args=(self._place, seat, theirs))
            try:
                process.start()
            except BaseException:
                _lifelines.discard(ours)
                ours.close()
                raise
        self._members[seat] = _Member(process, ours)
        os.eventfd_write(self._bell.number, 1)

    def _supervise(self) -> None:
        try:
            while self._is_hiring or self._members:
                self._patrol()
                self._fill_vacancies()
        except BaseException as error:
            self._on_failure(f"its workers cannot be supervised: {error!r}")

    def _patrol(self) -> None:
        members = self._members.copy()
        watched = [self._bell.number, *(member.process.sentinel for member in members.values())]
        ready = connection.wait(watched, 0 if self._has_vacancies() else _PATROL_SECONDS)
        if self._bell.number in ready:
            os.eventfd_read(self._bell.number)
        for seat, member in members.items():
            if member.process.exitcode is not None or member.process.sentinel in ready:
                self._note_exit(*self._dismiss(seat))

    def _dismiss(self, seat: int) -> tuple[int, int | None]:
        member = self._members[seat]
        # This also ends one that has closed its sentinel and lives on.
        member.process.kill()
        member.process.join()
        _lifelines.discard(member.lifeline)
        member.lifeline.close()
        state = self._place.seats.words.load(seat)
        with self._lock:
            del self._members[seat]
        return state, member.process.exitcode

    def _note_exit(self, state: int, code: int | None) -> None:
        if state != STARTING:
            self._failed_starts = 0
            self._on_exit(state, code)
        elif code is not None and 0 <= code < _STATUS_UNKNOWN:
            self._give_up(
                f"a worker {describe_exit(code)} before it was ready. Its initializer has failed, "
                'or the main module lacks `if __name__ == "__main__":`. See what it printed.'
            )
        else:
            self._note_failed_start(f"the last one {describe_exit(code)}")

    def _has_vacancies(self) -> bool:
        return self._is_hiring and len(self._members) < self.wanted

    def _fill_vacancies(self) -> None:
        if not self._has_vacancies():
            return
        # The Ctrl-C that has ended a worker has come to this process too.
        let_main_thread_go_first()
        try:
            self.grow_to(self.wanted)
        except OSError as error:
            self._note_failed_start(f"the last error was {error!r}")

    def _note_failed_start(self, cause: str) -> None:
        words = self._place.seats.words
        if self._failed_starts >= 2 * self._size + _SPARE_FAILED_STARTS:
            # While some are at work, it is worth trying on, but slowly.
            if all(words.load(seat) == STARTING for seat in self._members.copy()):
                self._give_up(f"its workers keep failing to start: {cause}. Is memory short?")
            time.sleep(_PATROL_SECONDS if self._is_hiring else 0)
        elif self._is_hiring:
            self._failed_starts += 1
            time.sleep(_PAUSE_AFTER_FAILED_START)

    def _give_up(self, cause: str) -> None:
        if self._is_hiring:
            self.stop_hiring(ending_with=signal.SIGKILL)
            self._on_failure(cause)
