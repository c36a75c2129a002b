"""Hooks for `mkdocs build`: they add the README and the results, run the gallery, and turn LaTeX into MathML."""

import ast
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parent.parent
SCRIPTS = sorted((ROOT / "docs" / "examples").glob("*.py"))


def example(script: Path) -> tuple[str, bytes]:
    """The script's page and its picture."""
    with tempfile.TemporaryDirectory() as folder:
        ran = subprocess.run([sys.executable, script], cwd=folder, capture_output=True, encoding="utf-8")
        if ran.returncode:
            raise PluginError(f"{script.name} failed:\n{ran.stderr}")
        picture = Path(folder, f"{script.stem}.png").read_bytes()
    source = script.read_text(encoding="utf-8")
    code = source.split('"""', 2)[2].strip()
    parts = [f"# {ast.get_docstring(ast.parse(source))}", f"![The script's picture]({script.stem}.png)"]
    return "\n\n".join([*parts, f"```python\n{code}\n```", f"```text\n{ran.stdout}```"]), picture


def on_files(files: Files, config: MkDocsConfig) -> None:
    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))
    for path in (ROOT / "results").rglob("*.*"):
        if path.name != "run.json":
            files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    with ThreadPoolExecutor(2) as pool:
        for script, (page, picture) in zip(SCRIPTS, pool.map(example, SCRIPTS), strict=True):
            files.append(File.generated(config, f"examples/{script.stem}.md", content=page))
            files.append(File.generated(config, f"examples/{script.stem}.png", content=picture))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """The pages link as they lie in the repository. Links to source files, which the site lacks, become text."""
    markdown = re.sub(r"\[([^]]+)\]\((?:\.\./(?:experiments|sdp_steering)[^)]*|LICENSE)\)", r"\1", markdown)
    markdown = markdown.replace("](docs/", "](").replace("](../docs/", "](../").replace("](../results/", "](results/")
    if page.file.src_uri == "examples/README.md":
        rows = re.findall(r"(?m)^\| \[(.*)\]\((\w+)\.py\) \| (.*) \|$", markdown)
        cards = (
            f'<a href="{stem}.html"><img src="{stem}.png" alt=""><b>{name}.</b> {text}</a>' for name, stem, text in rows
        )
        markdown = f'{markdown.partition("| script")[0]}<div class="gallery">{"".join(cards)}</div>'
    return re.sub(r"(?ms)^```math\n(.*?)^```", lambda found: f"<p>{convert(found[1], display='block')}</p>", markdown)
