"""Users' text stays text, in every format."""

import html
import re

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: object) -> str:
    """Control characters spelt out: they would drive a terminal, break a table row or invalidate XML."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def markdown(text: object) -> str:
    return html.escape(re.sub(r"[\\`*_\[\]|~$#!]", r"\\\g<0>", printable(text)), quote=False)


def cell(value: object) -> object:
    """A leading apostrophe keeps a spreadsheet from reading text as a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
