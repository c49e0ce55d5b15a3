"""Name the senders of one cassette, so that a replay can find what each of them sent in the recording.

A name says what the sender runs, and how many such its parent had started since the cassette began:
"thread work 2/task fetch 1". The test's own thread has the empty name. Names that differ only in their last
number belong to peers, such as the workers of a queue or the handlers of a server. Peers may share out their
work differently in each run, so a name is a first choice and never a condition.
"""

from __future__ import annotations

from bisect import bisect_left

from dbharness.senders import model
from dbharness.senders.model import MAIN, Sender

_ANCESTORS = 3
"""How many of a sender's ancestors its name holds at most."""


def group_of(name: str) -> str:
    """Return what `name` has in common with the names of its peers."""
    return name.rpartition(" ")[0]


def number_of(name: str) -> int:
    """Return the last number of `name`, or 0 if it has none."""
    number = name.rpartition(" ")[2]
    return int(number) if number.isdecimal() else 0


class SenderNames:
    """The names of the senders in the cassette that begins now. The cassette's lock guards this object."""

    def __init__(self) -> None:
        self.cassette = model.next_serial()
        """The key of the replayed entries in the senders' histories. Older senders have a lower serial."""
        self.recording = model.next_serial()
        """The key of the requests that are being recorded."""
        self._names: dict[Sender, str] = {MAIN: ""}
        self._taken = {""}

    def of(self, sender: Sender) -> str:
        """Return the name of `sender`, which no other sender has."""
        if sender not in self._names:
            name = self._lineage(sender)
            while name in self._taken:
                name = f"{group_of(name)} {number_of(name) + 1}"
            self._names[sender] = name
            self._taken.add(name)
        return self._names[sender]

    def likely(self, sender: Sender) -> str:
        """Return the name that `sender` has or will probably get, and give it none."""
        return self._names[sender] if sender in self._names else self._lineage(sender)

    def _lineage(self, sender: Sender) -> str:
        parts: list[str] = []
        while sender.parent is not None and len(parts) <= _ANCESTORS:
            if sender.serial < self.cassette:  # What else its parent has started depends on earlier tests.
                parts.append(f"earlier {sender.kind} 1")
                break
            before = bisect_left(sender.siblings, self.cassette)
            parts.append(f"{sender.kind} {sender.siblings.index(sender.serial, before) - before + 1}")
            sender = sender.parent
        return "/".join(reversed(parts))

    def has_peers(self, sender: Sender) -> bool:
        """Return whether the parent of `sender` has started another like it, which may share its work."""
        if len(sender.siblings) < 2:
            return False
        if sender.serial < self.cassette:
            return any(each is not sender and each.siblings is sender.siblings for each in model.living())
        return sender.siblings[-2] > self.cassette
