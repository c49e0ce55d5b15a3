"""Between what one tape is sent and what its cassette stores: names, generated values and secrets."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from dbharness.cassette import cells
from dbharness.cassette.matching.matcher import Spot
from dbharness.cassette.misses import drift
from dbharness.cassette.model import Entry, Reply, Request
from dbharness.cassette.rerecord.shared import SharedFixture
from dbharness.cassette.secrets.secret_map import Vault
from dbharness.cassette.secrets.sweep import Sweep
from dbharness.cassette.spec import Label
from dbharness.cassette.volatile import values
from dbharness.cassette.volatile.pairing import Pairing

if TYPE_CHECKING:
    from dbharness.cassette.manager import Deck


class Transcript:
    """The tape's lock guards all this."""

    def __init__(
        self, deck: Deck, label: Label, started: float, *, lasting: bool, fixed_inputs: bool
    ) -> None:
        self.deck, self._lasting = deck, lasting
        self._tracks_values = bool(label.volatile) or not fixed_inputs
        """Whether to note which values were generated. With fixed inputs they are the same in every run."""
        owner = os.path.relpath(label.path, deck.directory) if lasting and label.path else ""
        prefix = f"f{hashlib.sha256(os.fsencode(owner)).hexdigest()[:6]}n" if lasting else ""
        self.vault = Vault(prefix, deck.secrets.shared)
        self.pairing = Pairing(label.volatile, started, deck.fixture_values, owner)
        self.shared: SharedFixture | None = None
        """While recording, this learns the values of a shared fixture or an import."""
        if lasting:
            deck.secrets.shared.append(self.vault)

    def end(self) -> None:
        if self.vault in self.deck.secrets.shared:
            self.deck.secrets.shared.remove(self.vault)
        if self.shared is not None:
            self.shared.end()

    def request(self, sent: Request) -> tuple[Request, list[str]]:
        """The form in which a request is stored and matched, and the secrets that it had."""
        secrets = self.deck.secrets
        request, hidden = secrets.request(self.deck.names.request(sent))
        return secrets.context(request, self.vault), hidden

    def entry(self, request: Request, hidden: Sequence[str], live: Reply, spot: Spot) -> Entry:
        reply = self._stored(request, live, spot)
        fresh = self.pairing.origins(request, reply) if self._tracks_values else {}
        entry = Entry(request, reply, fresh=fresh, secrets=self.vault.name(hidden))
        return self.pairing.as_recorded(entry)

    def _stored(self, request: Request, live: Reply, spot: Spot) -> Reply:
        return self.deck.secrets.reply(request, self.deck.names.stored(live), self.vault, spot.texts)

    def answered(self, entry: Entry, hidden: Sequence[str]) -> None:
        """The entry is the one for a request that had these secrets."""
        if hidden and len(hidden) == len(entry.secrets):
            self.vault.bind(zip(entry.secrets, hidden, strict=True))

    def replayed(self, entry: Entry) -> Reply:
        if entry.literal:
            return self.pairing.replayed(entry.reply)
        return self.deck.names.replayed(entry.request, self._filled(entry.reply))

    def _filled(self, reply: Reply) -> Reply:
        return self.vault.replayed(self.pairing.replayed(reply))

    def publish(self, request: Request, reply: Reply) -> None:
        """Tests may come to use what a shared fixture has sent or been given."""
        if self.shared is not None:
            self.shared.add(request, reply)
        if self._lasting and self._tracks_values:
            self.pairing.publish(request, reply)

    def differences(self, entry: Entry, live: Reply, spot: Spot) -> list[drift.Difference]:
        now = self._stored(entry.request, live, spot)
        if not drift.differences(entry.reply, now):
            return []
        self.pairing.learn(entry.request, entry.reply, now)
        then = self._filled(entry.reply)
        if (sweep := self.sweep([Entry(entry.request, now)])).finder:
            then, now = (cells.in_reply(reply, sweep.blanked, typed=True) for reply in (then, now))
        found = drift.differences(then, now)
        return [each for each in found if self._unspelt(each.recorded) != self._unspelt(each.server)]

    def _unspelt(self, line: str | None) -> str | None:
        """A new time is written as the recorded one was, and the server may give it more digits or fewer."""

        def plain(value: values.Value) -> str:
            is_time = value.key[0] == "timestamp" and self.pairing.varies(value)
            return f"{value.number} {value.zone}" if is_time else value.text

        return line and values.substitute(line, plain)

    def sweep(self, entries: Sequence[Entry]) -> Sweep:
        texts = (
            text
            for entry in entries
            for text in (
                *entry.request.key()[-3:],
                cells.as_text(entry.reply.lines),
                (entry.reply.blob or b"").decode("latin-1"),
            )
        )
        return self.deck.secrets.sweep(self.vault, "\n".join(texts))

    def chatter(self, request: Request, hidden: Sequence[str], live: Reply) -> tuple[Request, Reply]:
        """The form in which an exchange that all tests share is stored."""
        reply = self.deck.names.stored(live)
        self.vault.received |= dict.fromkeys(hidden)
        sweep = self.sweep([Entry(request, reply)])
        return (
            (sweep.request(request), cells.in_reply(reply, sweep.blanked))
            if sweep.finder
            else (request, reply)
        )
