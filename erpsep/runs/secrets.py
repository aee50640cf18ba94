"""Keep passwords in URLs out of all that is printed, logged or stored."""

import re

_IN_ADDRESS = re.compile(r"(://[^/\s:@]*:)[^\s]*(@)")
_IN_QUERY = re.compile(r"([?&](?:password|token)=)[^&\s]*()", re.IGNORECASE)


def redact(text: str) -> str:
    """``text`` with ``***`` for the password of every URL."""
    return _IN_QUERY.sub(r"\1***\2", _IN_ADDRESS.sub(r"\1***\2", text))
