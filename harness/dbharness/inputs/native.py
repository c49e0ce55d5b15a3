"""Hooks for libraries that take their randomness in Rust or C, where the hook of `os.urandom` is not seen.

Each hook builds the library's usual result from the caller's random stream.
"""

from __future__ import annotations

import base64
import functools
import math
import os
import random
import time
import uuid
from collections.abc import Callable
from types import ModuleType
from typing import Any

from dbharness.inputs.source import InputSource
from dbharness.patching import Patches

_ASYMMETRIC = "cryptography.hazmat.primitives.asymmetric"
_RAW_KEYS = {
    "ed25519": ("Ed25519PrivateKey", 32),
    "x25519": ("X25519PrivateKey", 32),
    "ed448": ("Ed448PrivateKey", 57),
    "x448": ("X448PrivateKey", 56),
}
_AEAD_CIPHERS = ("AESGCM", "AESCCM", "AESOCB3", "AESSIV", "AESGCMSIV", "ChaCha20Poly1305")
_BASE64 = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
_TO_BCRYPT = bytes.maketrans(_BASE64, b"./" + _BASE64[:62])


class NativeHooks:
    def __init__(self, source: InputSource, patches: Patches) -> None:
        self._source, self._patches = source, patches
        patches.when_imported("bcrypt", self._hook_bcrypt)
        patches.when_imported("uuid_utils", self._hook_uuid_utils)
        patches.when_imported("fastuuid", self._hook_uuid_utils)
        patches.when_imported(f"{_ASYMMETRIC}.ec", self._hook_elliptic_curves)
        patches.when_imported(f"{_ASYMMETRIC}.rsa", self._hook_rsa)
        patches.when_imported("cryptography.hazmat.primitives.ciphers.aead", self._hook_aead)
        patches.when_imported("cryptography.fernet", self._hook_fernet)
        for module, (key_class, size) in _RAW_KEYS.items():
            patches.when_imported(
                f"{_ASYMMETRIC}.{module}", functools.partial(self._hook_raw_key, key_class, size)
            )

    def _hook(self, owner: Any, name: str, rebuild: Callable[[Any, random.Random], Any]) -> None:
        """Run the real function, which checks its arguments, and then `rebuild` its result from a stream."""
        real = getattr(owner, name, None)
        if real is None:
            return

        @functools.wraps(real)
        def hooked(*args: Any, **kwargs: Any) -> Any:
            result = real(*args, **kwargs)
            seed = self._source.random_bytes(32)
            return result if seed is None else rebuild(result, random.Random(seed))

        self._patches.set(owner, name, staticmethod(hooked) if isinstance(owner, type) else hooked)

    def _hook_bcrypt(self, bcrypt: ModuleType) -> None:
        def salt(real: bytes, generator: random.Random) -> bytes:
            return real[:-22] + base64.b64encode(generator.randbytes(16))[:22].translate(_TO_BCRYPT)

        self._hook(bcrypt, "gensalt", salt)

    def _hook_uuid_utils(self, module: ModuleType) -> None:
        def number(real: int, generator: random.Random) -> int:
            version = real >> 76 & 0xF
            if version == 4:
                return uuid.UUID(bytes=generator.randbytes(16), version=4).int
            milliseconds, microseconds = real >> 80, 0
            if abs(milliseconds - self._source.real_time() // 1000) < 1000:  # The caller gave no time.
                milliseconds, microseconds = divmod(time.time_ns() // 1000, 1000)
            return milliseconds << 80 | 7 << 76 | microseconds << 64 | 2 << 62 | generator.getrandbits(62)

        def identifier(real: Any, generator: random.Random) -> Any:
            return type(real)(int=number(real.int, generator))

        for version in ("uuid4", "uuid7"):
            self._hook(module, version, identifier)
            self._hook(module, f"_{version}_int", number)

    def _hook_raw_key(self, name: str, size: int, module: ModuleType) -> None:
        key_class = getattr(module, name)
        self._hook(
            key_class,
            "generate",
            lambda _, generator: key_class.from_private_bytes(generator.randbytes(size)),
        )

    def _hook_aead(self, aead: ModuleType) -> None:
        for name in _AEAD_CIPHERS:
            self._hook(
                getattr(aead, name, None),
                "generate_key",
                lambda key, generator: generator.randbytes(len(key)),
            )

    def _hook_fernet(self, module: ModuleType) -> None:
        """Newer releases draw keys and initialisation vectors in Rust. Older ones call `os.urandom`."""
        fernet = module.Fernet
        if fernet.__module__ == module.__name__ or not hasattr(fernet, "_encrypt_from_parts"):
            return

        def encrypt_at_time(key: Any, data: bytes, current_time: int) -> Any:
            return key._encrypt_from_parts(data, current_time, os.urandom(16))

        self._hook(
            fernet, "generate_key", lambda _, generator: base64.urlsafe_b64encode(generator.randbytes(32))
        )
        self._patches.set(fernet, "encrypt_at_time", encrypt_at_time)
        self._patches.set(fernet, "encrypt", lambda key, data: encrypt_at_time(key, data, int(time.time())))

    def _hook_elliptic_curves(self, ec: ModuleType) -> None:
        def key(real: Any, generator: random.Random) -> Any:
            return ec.derive_private_key(1 + generator.getrandbits(real.curve.key_size - 4), real.curve)

        self._hook(ec, "generate_private_key", key)

    def _hook_rsa(self, rsa: ModuleType) -> None:
        def key(real: Any, generator: random.Random) -> Any:
            exponent, bits = real.public_key().public_numbers().e, real.key_size
            p, q = _prime(bits - bits // 2, exponent, generator), _prime(bits // 2, exponent, generator)
            d = pow(exponent, -1, math.lcm(p - 1, q - 1))
            public = rsa.RSAPublicNumbers(exponent, p * q)
            return rsa.RSAPrivateNumbers(
                p, q, d, d % (p - 1), d % (q - 1), pow(q, -1, p), public
            ).private_key()

        self._hook(rsa, "generate_private_key", key)


def _prime(bits: int, exponent: int, generator: random.Random) -> int:
    """Return a probable prime. OpenSSL checks it again when it loads the key."""
    small_factors = math.lcm(*range(2, 2000))
    while True:
        candidate = generator.getrandbits(bits) | 3 << (bits - 2) | 1
        if math.gcd(candidate, small_factors) != 1 or math.gcd(candidate - 1, exponent) != 1:
            continue
        if all(pow(base, candidate - 1, candidate) == 1 for base in (2, 3, 5)):
            return candidate
