"""Decide what a run treats as secret, and apply that to requests and replies.

Secrets come from the scrub settings, the `adbc_scrubber` fixture and the passwords of the run's servers. Long
secrets are remembered, so that they are cut from the cassettes of later tests too.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from urllib.parse import unquote

from dbharness.cassette.model import Effect, Reply, Request
from dbharness.cassette.secrets.marks import REDACTED, SPELLINGS
from dbharness.cassette.secrets.received import ReplyScrubber
from dbharness.cassette.secrets.secret_map import SecretMap
from dbharness.cassette.secrets.sent import RequestScrubber, Scrubber
from dbharness.cassette.secrets.sweep import SecretSweep
from dbharness.settings import PerDriver
from dbharness.sql.named_values import may_name_password

_DISTINCT = 12
"""A secret this long is no accident wherever it turns up, so later tests' cassettes are swept for it too."""
_REMEMBERED = 256
_CREDENTIAL = re.compile(r"(?:password|pwd|secret|token)$", re.I)
_IN_URI = re.compile(r"^(?:[\w+]+://)?[^:/@]*:(?!//)([^@]+)@|\bpassword=([^\s&;]+)", re.I)


class Secrets:
    """The scrub settings of a run, and the secrets that it has met."""

    def __init__(self) -> None:
        self.keys = PerDriver()
        self.result_keys = PerDriver()
        self.scrubber: Scrubber | None = None
        self.shared: list[SecretMap] = []
        """The secrets of the fixtures and imports that are alive."""
        self._passwords: dict[str, None] = {}
        self._distinct: dict[str, None] = {}

    @property
    def passwords(self) -> tuple[str, ...]:
        """The passwords that have been added."""
        return tuple(self._passwords)

    def add_password(self, password: str | None) -> None:
        """Keep `password` out of every cassette. An empty one is ignored."""
        if password:
            self._passwords[password] = None

    def add_passwords_in(self, arguments: Mapping[str, object]) -> None:
        """Add the passwords and tokens among a driver's connect `arguments`, also those inside a URI."""
        for key, value in arguments.items():
            if isinstance(value, Mapping):
                self.add_passwords_in(value)
            elif isinstance(value, str) and _CREDENTIAL.search(str(key)):
                self.add_password(value)
            elif isinstance(value, str):
                for match in _IN_URI.finditer(value):
                    self.add_password(unquote(match[1] or match[2]))

    def request(self, request: Request) -> tuple[Request, list[str]]:
        """Return `request` as it is stored and matched, and the values that were taken out of it."""
        scrubber = None if request.effect is Effect.SHARED else self.scrubber
        if not (self.keys.words or scrubber):
            return request, []
        keys = _for(request, self.keys)
        haystack = "".join(request.key()[-3:]).lower()
        if not (scrubber or any(key in haystack for key in keys) or may_name_password(haystack)):
            return request, []
        request_scrubber = RequestScrubber(request)
        request_scrubber.by_keys(keys)
        if scrubber:
            request_scrubber.by_scrubber(scrubber)
        found = [secret for secret in request_scrubber.found if secret != REDACTED]
        self._remember(found)
        return request_scrubber.result(), found

    def context(self, request: Request, secret_map: SecretMap) -> Request:
        """Return `request` without the secrets in its session settings. `secret_map` is the cassette's."""
        if not request.context or not (secret_map.names or self._distinct):
            return request
        latest = [*islice(reversed(secret_map.names), _REMEMBERED), *list(self._distinct)]
        present = [secret for secret in latest if secret in request.context]
        return (
            replace(request, context=SecretSweep({}, present).request(request).context)
            if present
            else request
        )

    def reply(self, request: Request, reply: Reply, secret_map: SecretMap, earlier: Sequence[str]) -> Reply:
        """Return the `reply` to `request` without its secrets, and add them to `secret_map`.

        `earlier` holds the texts that the same transaction has sent before.
        """
        if not (self.result_keys.words and (keys := _for(request, self.result_keys))):
            return reply
        reply_scrubber = ReplyScrubber(keys)
        reply = reply_scrubber.scrub(request, reply, earlier)
        secret_map.received |= dict.fromkeys(reply_scrubber.found)
        self._remember(reply_scrubber.found[:_REMEMBERED])
        return reply

    def sweep(self, secret_map: SecretMap, haystack: str) -> SecretSweep:
        """Return an object that cuts the secrets of `secret_map`, and all others that are known.

        `haystack` is the text of the entries from which they will be cut.
        """
        listed = (*self.keys.words.values(), *self.result_keys.words.values())
        harmless = {REDACTED, *(word for words in listed for word in words)}
        received = [secret for each in (*self.shared, secret_map) for secret in list(each.received)]
        unordered = [*list(self._distinct), *self._password_forms(haystack)]
        others = received + [secret for secret in unordered if _may_hold(haystack, secret)]
        named = {secret: name for secret, name in secret_map.known().items() if secret not in harmless}
        return SecretSweep(named, (secret for secret in others if secret not in harmless), secret_map.prefix)

    def _password_forms(self, haystack: str) -> Iterable[str]:
        """Yield the texts to cut for passwords. A plain word is cut only where it is given as a password."""
        for password in list(self._passwords):
            if not is_plain_word(password):
                yield password
            elif password in haystack:
                word = re.escape(password)
                yield from re.findall(rf":{word}@|(?i:password|pwd)={word}\b", haystack)
                if re.search(
                    rf"(?i:password|identified by|requirepass|auth)[\s=:,\[\\\"]{{0,6}}[\s\"']{word}\b",
                    haystack,
                ):
                    yield password

    def _remember(self, secrets: Iterable[str]) -> None:
        distinct = self._distinct | dict.fromkeys(secret for secret in secrets if len(secret) >= _DISTINCT)
        self._distinct = dict.fromkeys(list(distinct)[-_REMEMBERED:])


def is_plain_word(password: str) -> bool:
    """Return whether `password` is so ordinary, like `postgres`, that unrelated text may hold it."""
    return len(password) < _DISTINCT and (password.isalpha() or password.isdecimal() or len(password) < 6)


def _may_hold(haystack: str, secret: str) -> bool:
    """Quick, and never wrongly false: a plain secret is spelled as it is or in hex."""
    plain = re.fullmatch(r"[\w.~-]+", secret, re.ASCII)
    return not plain or any(SPELLINGS[letter](secret) in haystack for letter in ("", "H", "X"))


def _for(request: Request, setting: PerDriver) -> frozenset[str]:
    """A line of the setting may name the driver's module, with or without `.dbapi`, or the family."""
    module = request.track.removesuffix(".dbapi")
    family = request.database.partition("/")[0]
    return frozenset(key.lower() for key in setting.of(module, f"{module}.dbapi", family))
