"""A short summary of a value, as text for the prompt and as a table for a notebook."""

from collections.abc import Sequence
from functools import partial
from html import escape
from textwrap import fill

_WIDTH = 100


class Summarized:
    def _summary(self) -> tuple[str, list[tuple[str, object]]]:
        """A heading, and named values. Those that are None or empty text are left out."""
        raise NotImplementedError

    def _rows(self) -> tuple[str, list[tuple[str, str]]]:
        heading, values = self._summary()
        shown = [(name, value) for name, value in values if value is not None and value != ""]
        return heading, [(name, f"{value:.10g}" if isinstance(value, float) else str(value)) for name, value in shown]

    def __repr__(self) -> str:
        heading, rows = self._rows()
        width = max((len(name) for name, _ in rows), default=0)
        wrapped = partial(
            fill, width=_WIDTH, subsequent_indent=" " * (width + 4), break_long_words=False, break_on_hyphens=False
        )
        return "\n".join([heading, *(wrapped(value, initial_indent=f"  {name:<{width}}  ") for name, value in rows)])

    def _repr_html_(self) -> str:
        heading, rows = self._rows()
        left = ' style="text-align: left"'
        body = "".join(f"<tr><th{left}>{escape(name)}</th><td{left}>{escape(value)}</td></tr>" for name, value in rows)
        return f"<table><caption{left}><b>{escape(heading)}</b></caption>{body}</table>"


def roughly(value: float | None) -> str | None:
    return None if value is None else f"{value:.1e}"


def listed_steps(steps: Sequence[int]) -> str:
    runs: list[list[int]] = []
    for step in sorted(set(steps)):
        if runs and step == runs[-1][1] + 1:
            runs[-1][1] = step
        else:
            runs.append([step, step])
    word = "steps " if len(set(steps)) > 1 else "step "
    return word + ", ".join(str(first) if first == last else f"{first} to {last}" for first, last in runs)
