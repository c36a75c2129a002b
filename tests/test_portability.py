"""What would break on Windows, found by reading the source."""

import ast

from tests.helpers import ROOT

FOLDERS = ("sdp_steering", "closed_form", "tests", "docs")


def faults(source):
    tree = ast.parse(source)
    for node in ast.walk(tree):
        is_read = isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "read_text"
        if is_read and not node.args and not node.keywords:
            yield f"line {node.lineno} reads text in the system's code page"
    on_import = [part for node in tree.body for part in getattr(node, "decorator_list", [node])]
    for node in (node for part in on_import for node in ast.walk(part)):
        if getattr(node, "attr", "") == "SIGKILL" or (
            isinstance(node, ast.alias) and node.name in ("resource", "fcntl")
        ):
            yield f"line {node.lineno} needs POSIX on import"


def test_every_module_imports_and_reads_text_alike_on_any_system():
    assert len(list(faults("import resource\n@given(signal.SIGKILL)\ndef test(): page.read_text()"))) == 3
    paths = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")]
    assert not [f"{path}: {fault}" for path in paths for fault in faults(path.read_text(encoding="utf-8"))]
