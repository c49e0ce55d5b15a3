"""Convert between the requests and replies of this run and the form in which a cassette stores them.

Three things differ from run to run or must not be stored: the names of worker databases and temporary
folders, generated values such as uuids, and secrets. They are replaced on the way into the cassette, and this
run's values are put back on the way out.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence
from dataclasses import replace

from dbharness.cassette import cells, values
from dbharness.cassette.environment import CassetteEnvironment
from dbharness.cassette.matching.matcher import TransactionCursor
from dbharness.cassette.misses import drift
from dbharness.cassette.model import Entry, Reply, Request
from dbharness.cassette.rerecord.shared import SharedFixture
from dbharness.cassette.secrets.secret_map import SecretMap, StoredName
from dbharness.cassette.secrets.sweep import SecretSweep
from dbharness.cassette.spec import CassetteSpec
from dbharness.cassette.volatile.pairing import Pairing


class Normalizer:
    """The conversions for the cassette that `spec` describes. The cassette's lock guards this object.

    `environment` has the run's names and secrets, and `started` is when the test started, by `clock.elapsed`.
    `long_lived` is true for a shared fixture or an import, and `fixed_inputs` under `db_deterministic`.
    """

    def __init__(
        self,
        environment: CassetteEnvironment,
        spec: CassetteSpec,
        started: float,
        *,
        long_lived: bool,
        fixed_inputs: bool,
    ) -> None:
        self.environment, self._long_lived = environment, long_lived
        self._tracks_values = bool(spec.volatile) or not fixed_inputs
        """Whether to note which values were generated. With fixed inputs they are the same in every run."""
        owner = os.path.relpath(spec.path, environment.directory) if long_lived and spec.path else ""
        prefix = f"f{hashlib.sha256(os.fsencode(owner)).hexdigest()[:6]}n" if long_lived else ""
        scrubs_results = bool(environment.secrets.result_keys.words)
        self.secret_map = SecretMap(prefix, environment.secrets.shared, scrubs_results=scrubs_results)
        self.pairing = Pairing(spec.volatile, started, environment.fixture_values, owner)
        self.shared: SharedFixture | None = None
        """While recording, this learns the values of a shared fixture or an import."""
        if long_lived:
            environment.secrets.shared.append(self.secret_map)

    def end(self) -> None:
        """Stop offering the secrets and values of a shared fixture or an import, which has ended."""
        if self.secret_map in self.environment.secrets.shared:
            self.environment.secrets.shared.remove(self.secret_map)
        if self.shared is not None:
            self.shared.end()

    def request(self, sent: Request) -> tuple[Request, list[str]]:
        """Return the form in which `sent` is stored and matched, and the secrets that were taken from it."""
        secrets = self.environment.secrets
        request, hidden = secrets.request(self.environment.names.request(sent))
        request = secrets.context(request, self.secret_map)
        if hidden:
            request = replace(request, secrets=tuple(hidden))
        return request, hidden

    def entry(self, request: Request, hidden: Sequence[str], live: Reply, cursor: TransactionCursor) -> Entry:
        """Return the entry to store for `request` and the server's reply `live`.

        `request` and its secrets `hidden` come from the method `request`. `cursor` is the sender's
        transaction.
        """
        if request.secrets:
            request = replace(request, secrets=())
        reply = self._stored(request, live, cursor)
        fresh = self.pairing.origins(request, reply) if self._tracks_values else {}
        entry = Entry(request, reply, fresh=fresh, secrets=self.secret_map.name(hidden))
        return self.pairing.as_recorded(entry)

    def _stored(self, request: Request, live: Reply, cursor: TransactionCursor) -> Reply:
        return self.environment.secrets.reply(
            request, self.environment.names.stored(live), self.secret_map, cursor.texts
        )

    def answered(self, entry: Entry, hidden: Sequence[str]) -> None:
        """Note that `entry` has answered a request from which the secrets `hidden` were taken."""
        if hidden and len(hidden) == len(entry.secrets):
            self.secret_map.bind(zip(map(StoredName.parse, entry.secrets), hidden, strict=True))

    def replayed(self, entry: Entry) -> Reply:
        """Return the reply of `entry`, with this run's names, generated values and secrets."""
        if entry.literal:
            return self.pairing.replayed(entry.reply)
        return self.environment.names.replayed(entry.request, self._filled(entry.reply))

    def _filled(self, reply: Reply) -> Reply:
        return self.secret_map.replayed(self.pairing.replayed(reply))

    def publish(self, request: Request, reply: Reply) -> None:
        """Offer the values in a shared fixture's `request` and `reply` to the tests that follow."""
        if self.shared is not None:
            self.shared.add(request, reply)
        if self._long_lived and self._tracks_values:
            self.pairing.publish(request, reply)

    def differences(self, entry: Entry, live: Reply, cursor: TransactionCursor) -> list[drift.Difference]:
        """Return how the server's reply `live` differs from that of `entry`, in the transaction `cursor`."""
        now = self._stored(entry.request, live, cursor)
        if not drift.differences(entry.reply, now):
            return []
        self.pairing.learn(entry.request, entry.reply, now)
        then = self._filled(entry.reply)
        if (sweep := self.sweep([Entry(entry.request, now)])).finder:
            then, now = (cells.in_reply(reply, sweep.blanked, typed=True) for reply in (then, now))
        found = drift.differences(then, now)
        return [each for each in found if self._unspelt(each.recorded) != self._unspelt(each.server)]

    def _unspelt(self, line: str | None) -> str | None:
        """Write the times in `line` as numbers, since the server may give one more digits or fewer."""

        def plain(value: values.Value) -> str:
            is_time = value.key[0] == "timestamp" and self.pairing.varies(value)
            return f"{value.number} {value.zone}" if is_time else value.text

        return line and values.substitute(line, plain)

    def sweep(self, entries: Sequence[Entry]) -> SecretSweep:
        """Return an object that cuts the known secrets from `entries`."""
        texts = (
            text
            for entry in entries
            for text in (
                *entry.request.key()[-3:],
                cells.as_text(entry.reply.lines),
                (entry.reply.blob or b"").decode("latin-1"),
            )
        )
        return self.environment.secrets.sweep(self.secret_map, "\n".join(texts))

    def shared_entry(self, request: Request, hidden: Sequence[str], live: Reply) -> tuple[Request, Reply]:
        """Return the stored form of a `request` that all tests share, and of its reply `live`.

        `hidden` are the secrets that were taken from the request.
        """
        reply = self.environment.names.stored(live)
        self.secret_map.received |= dict.fromkeys(hidden)
        sweep = self.sweep([Entry(request, reply)])
        if not sweep.finder:
            return request, reply
        return sweep.request(request), cells.in_reply(reply, sweep.blanked)
