"""Keep a child process that outlives its owner out of later tests' cassettes.

A child's owner is the test or shared fixture that started it. Owners have numbers, and a child inherits its
owner's. The number 0 stands for no owner: such a child serves every test.

The children of each owner connect to proxies of their own, which lead to the same cassettes as the run's.
A child is late once its owner has ended. To disconnect the late children, those proxies are closed.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

from dbharness.errors import HarnessError
from dbharness.families.address import Address
from dbharness.run.proxies import ProxyRegistry

_REMEDY = (
    "Wait for the process before its test or fixture ends. "
    "If it is meant to serve several tests, start it in the set-up of a shared fixture."
)


@dataclass
class _Owner:
    title: str
    ended: bool = False
    proxies: set[ProxyRegistry] = field(default_factory=set)
    """Those that have a proxy for its children."""
    children: set[Hashable] = field(default_factory=set)
    """The running children that have been given such a proxy."""


class ChildOwners:
    """The owners of one run. `note` adds a line to the run's summary."""

    def __init__(self, note: Callable[[str], None]) -> None:
        self._note = note
        self._owners: dict[int, _Owner] = {}
        self._with_proxies: set[int] = set()
        self._reported: set[int] = set()
        self.keeps_out: Callable[[], bool] = lambda: False
        """Whether late children are kept out now. It may read a file, so it is called only on need."""
        self._lock = threading.Lock()

    def add(self, title: str) -> int:
        """Return the number of a new owner, which messages call `title`."""
        number = len(self._owners) + 1
        self._owners[number] = _Owner(title)
        return number

    def end(self, number: int) -> None:
        """End the owner `number`. Disconnect all late children, if they are kept out now."""
        if number in self._owners:
            self._owners[number].ended = True
        self._close_proxies_of_late_children()

    def _close_proxies_of_late_children(self) -> None:
        with self._lock:
            for number in sorted(self._with_proxies):
                owner = self._owners[number]
                if not owner.ended:
                    continue
                connected = any(proxies.has_clients_of(number) for proxies in owner.proxies)
                if (connected or owner.children) and not self.keeps_out():
                    continue
                if connected:
                    self._report(number)
                while owner.proxies:
                    owner.proxies.pop().close_proxies_of(number)
                self._with_proxies.remove(number)

    def admit(self, number: int) -> None:
        """Raise `HarnessError` if the children of the owner `number` are late, and are kept out now."""
        owner = self._owners.get(number)
        if owner is not None and owner.ended and self.keeps_out():
            self._report(number)
            raise HarnessError(
                f"This process was started by {owner.title}, which has ended. It may not connect while "
                f"another test is on cassette. {_REMEDY}"
            )

    def address_for(self, number: int, child: Hashable, proxies: ProxyRegistry, address: Address) -> Address:
        """Return where `child` of the owner `number` connects, in place of `address` at one of `proxies`."""
        with self._lock:
            self.admit(number)
            owner = self._owners.get(number)
            if owner is None:
                return address
            owner.proxies.add(proxies)
            owner.children.add(child)
            self._with_proxies.add(number)
            return proxies.address_for_children_of(number, address)

    def child_has_exited(self, child: Hashable) -> None:
        """Forget `child`, so that it no longer keeps its owner's proxies open."""
        with self._lock:
            for number in self._with_proxies:
                self._owners[number].children.discard(child)

    def _report(self, number: int) -> None:
        if number not in self._reported:
            self._reported.add(number)
            self._note(
                f"A child process outlived {self._owners[number].title}, which started it. It was "
                f"disconnected, so its later traffic is on no cassette. {_REMEDY}"
            )
