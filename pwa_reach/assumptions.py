"""The user's unproved statements, which every result that rests on them lists."""

from typing import Any


def assumptions_of(*sources: Any) -> tuple[str, ...]:
    """Those of all the sources, in order and once each. A source may be None."""
    return tuple(dict.fromkeys(text for source in sources if source is not None for text in source.assumptions))
