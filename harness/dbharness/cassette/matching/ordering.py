"""Decide whether an entry may answer a sender now, must wait, or is out of order.

Only writes fix an order, and only within one database: two reads may change places. The rules are these.

1. A reply waits until the writes that were recorded before it have arrived.
2. It misses instead if such a write was the sender's own, or was put before it by a start, join or await.
3. Otherwise the sender may hold a lock or a pool's last connection, which the writer needs. So when nothing
   happens any more, the reply is given early. The write must still come.
4. A request misses if it comes after one that was recorded after it, and that is no accident of timing: the
   same sender sent both, or a start, join or await orders them, or its sender did not exist before.

Peers, such as the workers of a queue, may do each other's work. Two requests of theirs are held to one
sender's order only if one sender sent both in the recording, and one sends both now.

Format 1 stores no senders. There only rule 4 applies, unless the sender is the only one alive.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property

from dbharness.cassette.matching.matcher import Matcher
from dbharness.cassette.matching.precedence import members, predecessors
from dbharness.cassette.matching.sender_names import SenderNames, group_of, number_of
from dbharness.cassette.matching.waiting import Patience
from dbharness.senders import model
from dbharness.senders.model import CONNECTION, Sender

_IDLE_AFTER_A_LOCK = 0.01
"""The idle seconds before an early reply, once one has let another sender go on."""
_IDLE_FOR_A_PEER = 0.05
"""The same while the writer is a peer of the sender, with which it is likely to share a pool."""
_IDLE_FOR_A_LIVING_SENDER = 0.25
IDLE_FOR_A_MISSING_SENDER = 2.0
"""The same while the writer is not alive. This wait may end in a miss, so it is long."""


@dataclass
class Progress:
    """What one sender has been given in this replay."""

    name: str
    follows: str
    """The recorded sender whose entries it is taking."""
    taken: int = 0
    """The set of those entries, as a bit mask."""
    early: int = -1
    """The position of the last entry that it was given early."""
    reads: dict[Hashable, int] = field(default_factory=dict)
    """For each read that it has sent, the entry that answered it last."""
    last_read: Hashable = None
    """Its latest request, if that was a read."""
    repeats: int = 0
    """How often in a row it has been given an old answer in place of one that must wait."""


@dataclass(frozen=True)
class _EarlyReply:
    position: int
    sender: Sender
    serial: int
    """Senders with a higher serial were started after it."""
    waited_long: bool


class Order:
    """The order of the entries in `matcher`. `has_senders` is false for format 1."""

    def __init__(self, matcher: Matcher, names: SenderNames, *, has_senders: bool) -> None:
        self.has_senders = has_senders
        self._matcher, self._entries, self._names = matcher, matcher.entries, names
        recorded = {entry.sender for entry in self._entries}
        self.has_one_sender = len(recorded) <= 1
        self._group_sizes = Counter(group_of(name) for name in recorded)
        self._progress: dict[Sender, Progress] = {}
        self._answered: dict[str, int] = defaultdict(int)
        self._written: dict[str, int] = defaultdict(int)
        """For each database, the set of the writes that have been made."""
        self._early: list[_EarlyReply] = []
        self._has_seen_lock = False

    @cached_property
    def _predecessors(self) -> list[int]:
        return predecessors(self._entries)

    def progress(self, sender: Sender) -> Progress:
        """Return what `sender` has been given so far."""
        if sender not in self._progress:
            name = self._names.of(sender)
            self._progress[sender] = Progress(name, name)
        return self._progress[sender]

    def has_peers(self, sender: Sender) -> bool:
        """Return whether others like `sender` exist now, or did in the recording."""
        return self._names.has_peers(sender) or self._group_sizes[group_of(self.progress(sender).name)] > 1

    def _is_own(self, position: int, sender: Sender) -> bool:
        """Return whether `sender` surely stands for the one that sent the entry in the recording."""
        if not self.has_senders or self.has_peers(sender):
            return False
        return self.has_one_sender or self._entries[position].sender == self.progress(sender).name

    def _precedes(self, first: int, second: int) -> bool:
        return bool(self._predecessors[second] >> first & 1)

    # Requests that come too late

    def overtaken_by(self, position: int, sender: Sender) -> int | None:
        """Return an entry that has answered, and that `sender` may not follow with the one at `position`."""
        entry = self._entries[position]
        answered = self._answered if entry.required else self._written
        later = answered[entry.request.database] >> position + 1 << position + 1
        if not later:
            return None
        known = sender.history.get(self._names.cassette, 0) | self.progress(sender).taken
        is_own = self._is_own(position, sender)
        for other in members(later if is_own else later & known):
            if self._matcher.may_swap(position, other):
                continue
            if is_own and self._precedes(position, other):
                return other
            if known >> other & 1 and not self._was_shared_out_differently(position, other, sender):
                return other
        for early in self._early:
            needed_this_write = entry.required and later >> early.position & 1
            if needed_this_write and early.waited_long and _started_after(sender, early):
                return early.position
        return None

    def _was_shared_out_differently(self, position: int, other: int, sender: Sender) -> bool:
        """Return whether `sender` now sends what another sender sent concurrently with `other`."""
        if not self.has_senders or self._precedes(position, other):
            return False
        entry, progress = self._entries[position], self.progress(sender)
        groups = {group_of(name) for name in (entry.sender, self._entries[other].sender, progress.name)}
        if len(groups) == 1 and progress.taken >> other & 1:
            return True
        # Whichever sender first finds a cache empty sends the read that fills it.
        if entry.required or entry.sender == progress.name:
            return False
        return entry.sender in {self._names.likely(each) for each in (*self._progress, *model.living())}

    # Requests that come too early

    def own_write(self, position: int, missing: list[int], sender: Sender) -> int | None:
        """Return one of the `missing` writes that `sender` itself had to make before the entry."""
        if not self.has_senders:
            is_alone = all(each is sender for each in model.living())
            return missing[0] if is_alone else None
        if not self._is_own(position, sender):
            return None
        recorded = self._entries[position].sender
        return next((write for write in missing if self._entries[write].sender == recorded), None)

    def joined_write(self, position: int, missing: list[int]) -> int | None:
        """Return one of the `missing` writes that a start, join or await put before the entry."""
        recorded = self._entries[position].sender
        for write in missing:
            if self._entries[write].sender != recorded and self._precedes(write, position):
                return write
        return None

    def patience(self, position: int, sender: Sender, others: list[Sender]) -> Patience:
        """Return how long the entry waits for its first missing write. `others` are the living senders."""
        missing = self._matcher.missing_writes(position)
        writer = self._entries[missing[0]].sender
        awaited, is_alive = [], False
        for other in others:
            name = self._follows(other)
            is_alive = is_alive or name == writer
            if name == writer or writer.startswith(f"{name}/"):
                awaited.append(other)
        if not is_alive and model.MAIN in others:
            awaited.append(model.MAIN)
        if self.joined_write(position, missing) is not None:
            seconds = IDLE_FOR_A_MISSING_SENDER
        elif self._has_seen_lock:
            seconds = _IDLE_AFTER_A_LOCK
        elif is_alive and any(early.position > missing[0] for early in self._early):
            seconds = _IDLE_AFTER_A_LOCK  # Another request has waited for this write in vain.
        elif is_alive and group_of(writer) == group_of(self.progress(sender).name):
            seconds = _IDLE_FOR_A_PEER
        elif is_alive:
            seconds = _IDLE_FOR_A_LIVING_SENDER
        else:
            seconds = IDLE_FOR_A_MISSING_SENDER
        return Patience(seconds, awaited, may_come_from_outside=group_of(writer) == CONNECTION)

    def _follows(self, sender: Sender) -> str:
        progress = self._progress.get(sender)
        return progress.follows if progress else self._names.likely(sender)

    def is_unclaimed(self, sender: Sender) -> Callable[[int], bool]:
        """Return a test of whether an entry's recorded sender is followed by nobody but `sender`."""
        claimed = {self._follows(each) for each in model.living() if each is not sender}
        return lambda position: self._entries[position].sender not in claimed

    def is_renumbered(self, write: int, sender: Sender) -> bool:
        """Return whether an older peer of `sender` should have made `write`, and has ended without it."""
        writer, name = self._entries[write].sender, self.progress(sender).name
        is_older_peer = group_of(writer) == group_of(name) and number_of(writer) < number_of(name)
        return is_older_peer and self.is_unclaimed(sender)(write)

    # What has been answered

    def note_early_reply(self, position: int, sender: Sender, *, waited_long: bool) -> None:
        """Note that the entry answers `sender` although writes before it are missing."""
        self.progress(sender).early = position
        self._early.append(_EarlyReply(position, sender, model.next_serial(), waited_long))

    def note_answer(self, position: int, sender: Sender) -> None:
        """Note that the entry at `position` has answered `sender`."""
        entry, progress = self._entries[position], self.progress(sender)
        progress.taken |= 1 << position
        sender.note_request(self._names.cassette, position)
        if not entry.request.op:  # Any sender may be the one that has to ask for a description.
            progress.follows = entry.sender
        self._answered[entry.request.database] |= 1 << position
        if entry.required:
            self._written[entry.request.database] |= 1 << position
        # A sender that was there all along, and only now sends something earlier, has been held up.
        for early in list(self._early):
            if position < early.position and sender is not early.sender and not _started_after(sender, early):
                self._early.remove(early)
                self._has_seen_lock = True


def _started_after(sender: Sender, early: _EarlyReply) -> bool:
    if sender.process is not None and sender.process is early.sender.process:
        return sender.serial > early.serial
    return sender.exists_since > early.serial
