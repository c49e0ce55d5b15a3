"""Define the functions that change one value of a request or a reply.

Stand-ins, secrets and generated values are all replaced in text. So a change is a function from text to
text, and a number is given to it as text too.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

TextChange = Callable[[str], str]


def in_number(value: Any, change: TextChange) -> Any:
    """Apply `change` to the number `value`, and keep its type. Return zero if the result is no number."""
    old = str(value)
    new = change(old)
    if new == old:
        return value
    try:
        return type(value)(new)
    except (ValueError, ArithmeticError):
        return type(value)(0)
