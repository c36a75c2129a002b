"""Problem, policy and solution files."""

import json
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ..judge.slips import is_transposed
from ..model.errors import InvalidProblem
from ..model.policy import Policy, Solution
from ..model.problem import Problem
from ..model.validation import numeric
from . import matrices
from .tables import FORMAT, MAX_MEGABYTES, Keys, PathLike, about, oriented, read_table
from .writing import plain, whole_file

PROBLEM_KEYS = Keys(
    [*(field.name for field in fields(Problem)), "time_axis", "format"],
    {"eps": "epsilon", "ε": "epsilon", "horizon": "N", "sigmaf": "SigmaN", "muf": "muN"},
)
# Beside the policy, what a solution file or a reference answer carries. The judge uses none of it.
POLICY_KEYS = Keys(["K", "v", "V", "time_axis", "format", "method", "F", "cost", "kl", "sensitivity", "name"])
_STACKS = dict.fromkeys("ABQRW", 3)


def load(path: PathLike) -> Problem:
    """A problem from a JSON, TOML, YAML, .npz or .mat file. docs/files.md lists the forms that are read."""
    with about(path):
        table = read_table(path, PROBLEM_KEYS)
        rest: dict[str, Any] = {
            key: matrices.from_text(key, table[key])
            for key in ("N", "Sigma0", "SigmaN", "epsilon", "mu0", "muN")
            if key in table
        }
        rest |= {key: table[key] for key in ("name", "terminal") if key in table}
        if isinstance(rest.get("terminal"), str):
            rest["terminal"] = rest["terminal"].strip().lower().replace("_", "-").replace(" ", "-")
        blank: dict[str, Any] = {"A": None, "B": None}
        return oriented(
            table, _STACKS, lambda stacks: Problem(**(blank | stacks | rest)), lambda a, b: a.digest == b.digest
        )


def load_policy(path: PathLike, problem: Problem) -> Policy:
    """The policy in a solution file, or in any file with K and optionally v and V. `problem` gives the shapes."""
    sizes = problem.N, problem.n, problem.m

    def build(arrays: dict[str, Any]) -> Policy:
        policy = Policy(**arrays)
        if is_transposed(policy, *sizes):  # left as it is, for the audit to name
            Policy(policy.K.mT, policy.v, policy.V)._over(*sizes)
            return policy
        return policy._over(*sizes)

    def same(a: Policy, b: Policy) -> bool:
        return all(np.array_equal(getattr(a, key), getattr(b, key)) for key in "KvV")

    with about(path):
        table = read_table(path, POLICY_KEYS)
        if "K" not in table:
            raise InvalidProblem("It has no K. A policy needs the gains K, and may have v and V.")
        if "format" in table or "sensitivity" in table:
            table.setdefault("time_axis", "first")
        # A single input's gains fit in a plain matrix, whose time axis needs settling too.
        flat = problem.m == 1 and problem.N > 1 and problem.n > 1
        return oriented(table, {"K": 2 if flat and _is_matrix(table["K"], problem) else 3, "v": 2, "V": 3}, build, same)


def _is_matrix(K: Any, problem: Problem) -> bool:
    return not isinstance(K, tuple) and numeric("K", matrices.from_text("K", K)).shape in (
        (problem.N, problem.n),
        (problem.n, problem.N),
    )


def problem_table(problem: Problem) -> dict[str, Any]:
    table = dict(problem.given)
    if any(table[key].ndim == 3 for key in _STACKS if key in table):
        table["time_axis"] = "first"
    return table


def save(value: Problem | Solution, path: PathLike) -> None:
    """Write a problem or a solution as JSON, TOML, YAML, .npz or .mat, by the name's ending. Time comes first."""
    if isinstance(value, Problem):
        write_table(problem_table(value), path)
    elif isinstance(value, Solution):
        policy = {key: getattr(value.policy, key) for key in "KvV"}
        write_table({"method": value.method, **policy, "F": value.F, "cost": value.cost, "kl": value.kl}, path)
    else:
        raise InvalidProblem(f"save takes a Problem or a Solution, not a {type(value).__name__}.")


def writable_suffix(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()) not in MAX_MEGABYTES:
        raise InvalidProblem(f"{path}: The name must end in .json, .toml, .yaml, .npz or .mat.")
    return suffix


def write_table(table: Mapping[str, Any], path: PathLike, comments: Mapping[str, str] | None = None) -> None:
    suffix, table = writable_suffix(path), {"format": FORMAT, **table}
    with whole_file(path, binary=suffix in (".npz", ".mat")) as stream:
        arrays: dict[str, Any] = {key: np.zeros(0) if value is None else value for key, value in table.items()}
        if suffix == ".npz":
            np.savez_compressed(stream, **arrays)
        elif suffix == ".mat":
            from scipy.io import savemat

            savemat(stream, arrays, oned_as="column")
        else:
            stream.write(table_text(table, suffix, comments or {}))


def table_text(table: Mapping[str, Any], suffix: str, comments: Mapping[str, str]) -> str:
    """JSON's values are valid TOML and YAML too, so the three differ only around the keys."""
    lines = []
    for key, value in plain(dict(table)).items():
        written = json.dumps(value, ensure_ascii=suffix == ".json")
        if isinstance(value, list) and isinstance(value[0], list) and len(written) > 70:
            written = "[\n  " + ",\n  ".join(map(json.dumps, value)) + "\n ]"
        if suffix == ".json":
            lines.append(f' "{key}": {written}')
        elif value is not None:
            lines += [f"# {line}".rstrip() if line else "" for line in comments.get(key, "").splitlines()]
            lines.append(f"{key} = {written}" if suffix == ".toml" else f"{key}: {written}")
    if suffix == ".json":
        return "{\n" + ",\n".join(lines) + "\n}\n"
    return "\n".join(lines + [f"# {line}" if line else "" for line in comments.get("", "").splitlines()]) + "\n"
