"""Users' text, such as a file name, made safe to show on one line."""

import re

_REORDERING = "\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069"
"""These turn the text after them round, so that one name can pass for another."""
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029" + _REORDERING + "\ud800-\udfff]")


def one_line(text: str) -> str:
    """`text` with control characters and undecodable bytes spelt out."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)
