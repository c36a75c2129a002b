"""A short summary of a value, as text for the prompt and as a table for a notebook."""

from collections.abc import Sequence
from html import escape
from textwrap import TextWrapper

_WIDTH = 100

# A heading, and named values. Those that are None or empty text are left out.
Summary = tuple[str, list[tuple[str, object]]]
# The same with each value as text.
Rows = tuple[str, list[tuple[str, str]]]


class Summarized:
    def _summary(self) -> Summary:
        raise NotImplementedError

    def _rows(self) -> Rows:
        heading, values = self._summary()
        return heading, [
            (name, f"{value:.10g}" if isinstance(value, float) else str(value))
            for name, value in values
            if value is not None and value != ""
        ]

    def __repr__(self) -> str:
        heading, rows = self._rows()
        width = max((len(name) for name, _ in rows), default=0)
        indent = " " * (width + 4)
        for name, value in rows:
            wrapper = TextWrapper(
                _WIDTH, f"  {name:<{width}}  ", indent, break_long_words=False, break_on_hyphens=False
            )
            heading += "\n" + wrapper.fill(value)
        return heading

    def _repr_html_(self) -> str:
        heading, rows = self._rows()
        left = ' style="text-align: left"'
        body = "".join(f"<tr><th{left}>{escape(name)}</th><td{left}>{escape(value)}</td></tr>" for name, value in rows)
        return f"<table><caption{left}><b>{escape(heading)}</b></caption>{body}</table>"


def roughly(value: float | None) -> str | None:
    return None if value is None else f"{value:.1e}"


def listed_steps(steps: Sequence[int]) -> str:
    distinct = set(steps)
    firsts = sorted(step for step in distinct if step - 1 not in distinct)
    lasts = sorted(step for step in distinct if step + 1 not in distinct)
    runs = (str(first) if first == last else f"{first} to {last}" for first, last in zip(firsts, lasts, strict=True))
    return ("steps " if len(distinct) > 1 else "step ") + ", ".join(runs)
