"""Compute the client's side of a SCRAM-SHA-256 login (RFC 5802 and 7677). This module does no I/O.

Call `first`, `proof` and `verify` in that order. Channel binding is not supported.
"""

from __future__ import annotations

import hashlib
import hmac
import secrets
import stringprep
import unicodedata
from base64 import b64decode, b64encode
from functools import lru_cache

from dbharness.proxy.encoding import ProtocolError, to_bytes

MECHANISM = b"SCRAM-SHA-256"
_MOST_ROUNDS = 10_000_000
_PROHIBITED = (
    *(stringprep.in_table_a1, stringprep.in_table_c21_c22, stringprep.in_table_c3, stringprep.in_table_c4),
    *(stringprep.in_table_c5, stringprep.in_table_c6, stringprep.in_table_c7, stringprep.in_table_c8),
    stringprep.in_table_c9,
)


def _prepared(password: str) -> bytes:
    """Apply SASLprep. Like the server, use the password unchanged if SASLprep forbids it."""
    mapped = (" " if stringprep.in_table_c12(c) else c for c in password if not stringprep.in_table_b1(c))
    text = unicodedata.normalize("NFKC", "".join(mapped))
    right_to_left = [stringprep.in_table_d1(c) for c in text]
    mixed = any(right_to_left) and (
        any(map(stringprep.in_table_d2, text)) or not (right_to_left[0] and right_to_left[-1])
    )
    forbidden = not text or mixed or any(table(c) for c in text for table in _PROHIBITED)
    return to_bytes(password if forbidden else text)


@lru_cache(maxsize=16)
def _salted(password: str, salt: bytes, rounds: int) -> bytes:
    return hashlib.pbkdf2_hmac("sha256", _prepared(password), salt, rounds)


def _sign(key: bytes, text: bytes) -> bytes:
    return hmac.digest(key, text, "sha256")


class Scram:
    """One login with `password`."""

    def __init__(self, password: str) -> None:
        self._password = password
        self._nonce = b64encode(secrets.token_bytes(18))
        self._expected: bytes | None = None
        self.verified = False

    def first(self) -> bytes:
        """Return the client's first message."""
        return b"n,,n=,r=" + self._nonce

    def proof(self, challenge: bytes) -> bytes:
        """Return the answer to the server's `challenge`."""
        try:
            fields = {part[:1]: part[2:] for part in challenge.split(b",")}
            nonce, salt, rounds = fields[b"r"], b64decode(fields[b"s"]), int(fields[b"i"])
        except (KeyError, ValueError):
            raise ProtocolError("the server's SCRAM challenge is malformed") from None
        if not nonce.startswith(self._nonce) or not 0 < rounds <= _MOST_ROUNDS:
            raise ProtocolError("the server's SCRAM challenge does not answer ours")
        salted = _salted(self._password, salt, rounds)
        final = b"c=biws,r=" + nonce
        auth_message = b",".join([self.first()[3:], challenge, final])
        key = _sign(salted, b"Client Key")
        signature = _sign(hashlib.sha256(key).digest(), auth_message)
        self._expected = b"v=" + b64encode(_sign(_sign(salted, b"Server Key"), auth_message))
        return final + b",p=" + b64encode(bytes(a ^ b for a, b in zip(key, signature, strict=True)))

    def verify(self, outcome: bytes) -> None:
        """Set `verified` if the server's last message, `outcome`, proves that it knows the password."""
        self.verified = self._expected is not None and hmac.compare_digest(outcome, self._expected)
