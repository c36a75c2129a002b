"""JSON, TOML and YAML as editors save them."""

import json
import re
import tomllib
from collections import ChainMap
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from ..model import MAX_LIMITS, InvalidProblem, Table, note

MAX_DEPTH = 16
MAX_VALUES = 20_000_000
MAX_ROWS = 3_000_000
# Only constraints come in such numbers, and a few other tables may stand beside them.
MAX_TABLES = MAX_LIMITS + 1000

_STRAIGHT_QUOTES = str.maketrans("“”‘’", "\"\"''")
_TOO_DEEP = f"It nests more than {MAX_DEPTH} levels deep; a stack of matrices needs three."


def decode(raw: bytes) -> str:
    encoding = json.detect_encoding(raw)  # by the byte-order mark, or without one by the zero bytes
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if not encoding.startswith("utf-8") or b"\0" in raw:
            raise InvalidProblem("It is not text, or it is cut short. Save it again as UTF-8.") from None
        # Keys and numbers are ASCII in every code page, so this guess can touch only names and comments.
        text = raw.decode("cp1252", errors="replace")
        if "_names" in text:
            note("The file is not UTF-8, and is read as Windows-1252. If names look wrong, save it again as UTF-8.")
    text = text.replace("\ufeff", "").replace("\u200b", "").replace("\u00a0", " ").rstrip("\x1a\0")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    fenced = re.fullmatch(r"```\w* *(\n.*\n)```", text.strip(), flags=re.S)  # pasted from Markdown
    return fenced[1] if fenced else text


def unique(pairs: Iterable[tuple[Any, Any]]) -> Table:
    table = {}
    for key, value in pairs:
        if not isinstance(key, str):
            raise InvalidProblem("One of its keys is a list or a table; every key must be a name.")
        if key in table:
            raise InvalidProblem(f"The key {key!r} appears twice; keep one.")
        table[key] = value
    return table


def _shallow(value: Any, depth: int = 0) -> Any:
    if depth > MAX_DEPTH:
        raise InvalidProblem(_TOO_DEEP)
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    for item in items if {dict, list} & set(map(type, items)) else ():
        if isinstance(item, dict | list):
            _shallow(item, depth + 1)
    return value


def parse_json(text: str) -> Any:
    if text.count("{") > MAX_TABLES:
        raise InvalidProblem(f"It has more than the limit of {MAX_LIMITS:,} constraints or other tables. Use fewer.")
    if text.count("[") + text.count("{") > MAX_ROWS:  # each costs far more memory than its two characters
        raise InvalidProblem(f"It has more than the limit of {MAX_ROWS:,} lists. Save it as .npz or .mat.")
    try:
        return _shallow(json.loads(text, object_pairs_hook=unique))
    except RecursionError:
        raise InvalidProblem(_TOO_DEEP) from None
    except json.JSONDecodeError as error:
        failure = f"It is not valid JSON: {error.msg} at line {error.lineno}, column {error.colno}."
        cut = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
    except InvalidProblem:
        raise
    except ValueError:
        raise InvalidProblem("It holds a number with thousands of digits.") from None
    if not cut and text.lstrip().startswith(("{", "/", "#")) and len(text) < 1e6:
        # Typed by hand: comments, trailing commas, single quotes and MATLAB rows are all valid YAML.
        bare = re.sub(r'("(?:\\.|[^"\\\n])*")|//[^\n]*|/\*.{0,2000}?\*/', lambda m: m[1] or "", text, flags=re.S)
        with suppress(InvalidProblem):
            return parse_yaml(bare)
    raise InvalidProblem(failure + (" It seems to be cut short." if cut else " Correct it there."))


def parse_toml(text: str) -> Any:
    for attempt in (text, text.translate(_STRAIGHT_QUOTES).replace("−", "-")):
        try:
            return _shallow(tomllib.loads(attempt))
        except RecursionError:
            raise InvalidProblem(_TOO_DEEP) from None
        except InvalidProblem:
            raise
        except ValueError as error:
            cause = str(error)
    raise InvalidProblem(
        f'It is not valid TOML: {cause}. Write 0.5, not .5, and put a MATLAB matrix in quotes: "[1 0; 0 1]".'
    )


def _merged(table: Table) -> Table:
    """YAML's `<<: *other` fills in the keys that a table lacks."""
    others = table.pop("<<", [])
    others = others if isinstance(others, list) else [others]
    if not all(isinstance(other, dict) for other in others):
        raise InvalidProblem("<< must be followed by the alias of a table, such as *wall.")
    return dict(ChainMap(table, *others))


def _nodes(events: Iterator[Any], anchors: Table, depth: int = 1, in_table: bool = False) -> tuple[list[Any], int]:
    """The values up to the end of the list or table that is open, and how many they are with aliases expanded."""
    import yaml

    if depth > MAX_DEPTH:
        raise InvalidProblem(_TOO_DEEP)
    items: list[Any] = []
    count = 0
    value: Any
    for event in events:
        if tag := getattr(event, "tag", None):
            raise InvalidProblem(f"It has the YAML tag {tag!r}, and tags are never run. Write plain numbers.")
        if isinstance(event, yaml.ScalarEvent):
            value, inside = event.value, 0
            if not event.style and value in ("", "~", "null"):
                if not value and in_table and len(items) % 2:
                    comma = " If it follows a decimal comma, write a point." * str(items[-1])[:1].isdigit()
                    raise InvalidProblem(f"{items[-1]} has no value; give it one, or remove the line.{comma}")
                value = None
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise InvalidProblem(f"The alias *{event.anchor} has no anchor before it.")
            value, inside = anchors[event.anchor]
        elif isinstance(event, yaml.SequenceStartEvent):
            value, inside = _nodes(events, anchors, depth + 1)
        elif isinstance(event, yaml.MappingStartEvent):
            value, inside = _nodes(events, anchors, depth + 1, in_table=True)
            value = _merged(unique(zip(value[::2], value[1::2], strict=True)))
        elif isinstance(event, yaml.CollectionEndEvent):
            break
        else:
            continue
        if (count := count + 1 + inside) > MAX_VALUES:
            raise InvalidProblem(f"Its aliases expand to more than {MAX_VALUES:,} values.")
        if event.anchor:
            anchors[event.anchor] = value, inside
        items.append(value)
    return items, count


def parse_yaml(text: str) -> Any:
    """Built from the parser's events, so that no tag is ever acted on and every scalar stays text."""
    import yaml

    if not re.search(r"""["']""", text):
        text = text.translate(_STRAIGHT_QUOTES)
    text = re.sub(r"(?m)^\t+", lambda tabs: "  " * len(tabs[0]), text)
    try:
        documents, _ = _nodes(yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader)), {})
    except yaml.YAMLError as error:
        if "nesting" in str(error):  # the scanner looks ahead, and has a limit of its own
            raise InvalidProblem(_TOO_DEEP) from None
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        cause = getattr(error, "problem", None) or "it holds a control character"
        raise InvalidProblem(f"It is not valid YAML: {cause}{where}. Correct it there.") from None
    documents = [document for document in documents if document is not None]
    if len(documents) > 1:
        raise InvalidProblem("It holds several YAML documents; keep one in each file.")
    return _shallow(documents[0]) if documents else {}
