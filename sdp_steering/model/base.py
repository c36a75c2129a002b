"""What the three classes of problem share: each is frozen, and is copied, pickled, hashed and shown in one way."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import FrozenInstanceError
from functools import cached_property, partial, wraps
from typing import Any, Self

from ..numerics import Array
from . import stacks, targets, validation
from .constraints import Constraint, later, note_fixed_steps
from .display import Rows, Summarized
from .errors import InvalidProblem, collected
from .multiplicative import APPROXIMATE_RISK, KEY, TERM
from .stacks import STACKS
from .tables import Table, varying


class BaseProblem(Summarized):
    """A subclass validates its keys in `__init__`, and stores them with `vars(self).update`.

    It defines `given`, `_content` and `_summary`, and where they differ `_arguments`, `_outdated` and `_later`.
    Whatever its constructor passes to `errors.note` is kept in `notes`.
    """

    n: int
    m: int
    N: int
    epsilon: float
    name: str | None
    terminal: str
    constraints: tuple[Constraint, ...]
    # [A_i B_i] of each term of multiplicative noise, (N, terms, n, n + m).
    noise_gains: Array | None = None
    # On input that was left unread, or could have meant something else.
    notes: tuple[str, ...] = ()

    def __init_subclass__(cls) -> None:
        validate = cls.__init__

        @wraps(validate)
        def keeping_notes(self: BaseProblem, /, *arguments: Any, **keys: Any) -> None:
            with collected() as notes:
                validate(self, *arguments, **keys)
            set_notes(self, *notes)

        cls.__init__ = keeping_notes  # type: ignore[assignment, method-assign]

    @cached_property
    def given(self) -> Table:
        """What a file holds: the keys that differ from their defaults."""
        raise NotImplementedError

    def _arguments(self) -> Table:
        """What the constructor takes to build this problem again."""
        return self.given

    def _content(self) -> Iterable[bytes]:
        """All that decides the answer. Stored proofs hold its hash, so no release may change it."""
        raise NotImplementedError

    def _outdated(self, changes: Mapping[str, Any]) -> set[str]:
        """The keys that lose their meaning with these changes."""
        outdated = {"W", "noise_matrix"} if changes.keys() & {"W", "noise_matrix"} else set()
        if "terminal" in changes:
            kind = targets.kind_of(changes["terminal"])
            outdated |= {*targets.KEYS} - {*kind.needs, *kind.takes}
        if "A" in self.given and any(changes.get(key) is not None for key in "AB"):
            dynamics = {key: validation.numeric(key, changes.get(key, self.given[key])) for key in "AB"}
            _, n, m = stacks.dimensions(self.N if changes.get("N") is None else changes["N"], dynamics)
            outdated.update(["state_names"] * (n != self.n), ["input_names"] * (m != self.m))
        return outdated | {"fuel_risk"} if changes.get("fuel_weight", 0) is None else outdated

    def _later(self, k: int) -> Table:
        """The keys that change when the first k steps are dropped."""
        rest = slice(k, None)
        return varying(self.given, STACKS, rest) | {
            KEY: [term | varying(term, TERM, rest) for term in self.given.get(KEY, ())],
            "N": self.N - k,
            "constraints": list(later(self.constraints, k, self.N)),
        }

    def _on_input(self) -> list[str]:
        """The notes that a copy inherits. That on the risk is made afresh where it still holds."""
        return [note for note in self.notes if note != APPROXIMATE_RISK]

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed. It refuses what the constructor refuses.

        A new `terminal`, `W` or `noise_matrix` drops the keys that it outdates, and a new size drops the names.
        A new `N` moves the end of the horizon; to move its start, use `tail`.
        """
        with collected() as notes:
            outdated = self._outdated(changes)
            keys = {key: value for key, value in self._arguments().items() if key not in outdated} | changes
            try:
                changed = type(self)(**keys)
            except InvalidProblem as error:
                if changes.keys() == {"N"}:
                    error.args = (f"{error} For the rest of the problem from step k on, use tail(k).",)
                raise
            if changed.N != self.N and "constraints" not in changes:
                note_fixed_steps(self.constraints, self.N, changed.N)
        # A note starts with the key that it is about.
        kept = [note for note in self._on_input() if re.split(r"\W", note)[0] not in changes]
        set_notes(changed, *kept, *notes)
        return changed

    def tail(self, k: int, **changes: Any) -> Self:
        """The problem from step k on. Give its start as `mu0` and `Sigma0`; other keys may change too, as in `replace`.

        Everything that is given by step moves with it, and constraints that have passed are dropped.
        """
        if (k := validation.whole_number("k", k, 0, 2**53)) >= self.N:
            raise InvalidProblem(f"k is {k}, and leaves no step; the last tail starts at step {self.N - 1}.")
        with collected() as notes:
            moved = self._later(k) if k else {}
        tail = self.replace(**moved | changes)
        set_notes(tail, *self._on_input(), *notes, *tail.notes)
        return tail

    @cached_property
    def digest(self) -> str:
        """A hash of the content, whatever the names."""
        return hashlib.sha256(b"".join(self._content())).hexdigest()[:20]

    def __setattr__(self, key: str, value: object = None) -> None:
        raise FrozenInstanceError(f"A {type(self).__name__} cannot be changed; make a copy with replace({key}=...).")

    __delattr__ = __setattr__

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._arguments()), (), {"notes": self.notes}

    def _rows(self) -> Rows:
        heading, rows = super()._rows()
        return heading, rows + [("note", note) for note in self.notes]

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(n={self.n}, m={self.m}, N={self.N}, epsilon={self.epsilon:g}, name={self.name!r})"
        )


def set_notes(problem: BaseProblem, *notes: str) -> None:
    """Only for a problem that has just been built."""
    vars(problem)["notes"] = tuple(dict.fromkeys(notes))
