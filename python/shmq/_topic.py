"""Topic."""

from typing import TYPE_CHECKING, Any, TypeVar

from . import _core
from ._endpoint import Endpoint
from ._opening import CreateOptions, OpenOptions, checked, create_anonymous, with_shape

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack

_T = TypeVar("_T")


class Topic(Endpoint[_T]):
    """A queue in which every subscription gets every item that is put after it began.

    A new subscription also gets the last `history` items. To receive, call subscribe(), and use
    get or task on what it returns. Without that, the first get begins a private subscription.
    Like Queue(), Topic() is anonymous, and takes memory as it needs it, up to `size`.
    """

    __module__ = "shmq"
    _is_topic = True

    def __init__(
        self, *, size: int | None = None, history: int = 0, max_subscriptions: int | None = None
    ) -> None:
        self._attach(create_anonymous(size, **_topic(history, max_subscriptions)), None, {})

    @classmethod
    def create(
        cls,
        name: str,
        *,
        history: int = 0,
        max_subscriptions: int | None = None,
        **options: "Unpack[CreateOptions]",
    ) -> "Self":
        """Make a named topic of `size` bytes, 16 MiB by default, or raise FileExistsError."""
        wanted = {**checked(options, CreateOptions), **_topic(history, max_subscriptions)}
        return cls._by_name(_core.create, name, with_shape(wanted))

    @classmethod
    def open(
        cls, name: str, *, subscription: str | None = None, **options: "Unpack[OpenOptions]"
    ) -> "Self":
        """Open a named topic, to receive from `subscription` if given. Both must exist."""
        wanted = {**checked(options, OpenOptions), "subscription": subscription}
        return cls._by_name(_core.open, name, wanted)

    @classmethod
    def open_or_create(
        cls,
        name: str,
        *,
        history: int = 0,
        max_subscriptions: int | None = None,
        **options: "Unpack[CreateOptions]",
    ) -> "Self":
        """create, unless it exists. Then it must fit what is asked for, or else ValueError."""
        wanted = {**checked(options, CreateOptions), **_topic(history, max_subscriptions)}
        return cls._open_or_create(name, wanted, any_will_do=not history and not max_subscriptions)

    def subscribe(
        self, name: str | None = None, *, lossy: bool = False, sole_receiver: bool | None = None
    ) -> "Self":
        """Return a new Topic object that receives from a subscription, which is made if missing.

        A named one lasts until unsubscribe(), and its consumers share its items. One without a
        name is private: it ends with the object, and a child that gets the object begins its own.
        Senders wait for one that falls behind, unless it is `lossy`: then it loses its oldest.
        With `sole_receiver`, the new object has the subscription to itself. It is the default if
        this object was opened with it.
        """
        if sole_receiver is None:
            sole_receiver = self._asked_for_sole_receiver
        options = {**self._options, "lossy": bool(lossy), "sole_receiver": bool(sole_receiver)}
        if name is not None:
            if sole_receiver:
                # A refusal must come before the subscription, which senders would then wait for.
                self._open_again({**options, "subscription": None}).close()
            self._channel.subscribe(name, bool(lossy))
        options["subscription"] = name
        channel = self._open_again(options)
        if name is None:
            channel.subscribe(None, bool(lossy))
        subscriber = type(self).__new__(type(self))
        subscriber._attach(channel, self._name, options)
        return subscriber

    def _open_again(self, options: dict[str, Any]) -> _core.Channel:
        if self._name is None:
            return _core.open_shared(self._share().number, options)
        return _core.open(self._name, options)

    def unsubscribe(self, name: str) -> None:
        """End a named subscription, and drop its items. Its consumers get FileNotFoundError."""
        self._channel.unsubscribe(name)

    @property
    def missed(self) -> int:
        """How many items this object's lossy subscription has lost in all."""
        return self._channel.missed


def _topic(history: int, max_subscriptions: int | None) -> dict[str, Any]:
    return {"topic": True, "history": history, "max_subscriptions": max_subscriptions}
