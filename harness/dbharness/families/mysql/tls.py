"""Turn the `ssl_*` options of a MySQL URL into settings for Python's `ssl` module."""

from __future__ import annotations

import ssl
from collections.abc import Mapping

from dbharness.families.address import is_on


def tls_context(options: Mapping[str, str]) -> ssl.SSLContext | None:
    """Return the context that the options ask for, or `None` if they ask for no TLS."""
    if is_on(options, "ssl_disabled") or not any(
        key.startswith("ssl") for key in options.keys() - {"ssl_disabled"}
    ):
        return None
    context = ssl.create_default_context(cafile=options.get("ssl_ca"))
    # The certificates that MySQL makes for itself fail the strict check that Python 3.13 turns on.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.check_hostname = is_on(options, "ssl_verify_identity")
    if not (context.check_hostname or "ssl_ca" in options or is_on(options, "ssl_verify_cert")):
        context.verify_mode = ssl.CERT_NONE
    if "ssl_cert" in options:
        context.load_cert_chain(options["ssl_cert"], options.get("ssl_key"))
    return context
