"""A MkDocs hook that adds the README, and the pages drawn from the code: names and commands."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer
from markdown.extensions.toc import slugify
from mkdocs.structure.files import File

import jaxgrowth as jg
from jaxgrowth.main import app
from jaxgrowth.results.family import families, saved_classes

ROOT = Path(__file__).parents[1]
PUBLIC = set((ROOT / "tests/surface.txt").read_text("utf-8").splitlines())
NAMES = sorted(set(jg.__all__) - {"__version__"}, key=str.lower)
RESULTS = {*saved_classes(), *(family.comparison for family in families())}
TITLES = {getattr(jg, name): f"jg.{name}" for name in NAMES}
for result in sorted(RESULTS - {jg.Fit}, key=lambda kind: kind.__name__):
    TITLES[result] = f"Result: {result.__name__}"


def on_files(files: Any, config: Any) -> Any:
    pages = {"python": python_page(), "commands": command_page(typer.main.get_command(app))}
    for name, parts in pages.items():
        files.append(File.generated(config, f"{name}.md", content="\n\n".join(parts)))
    readme = (ROOT / "README.md").read_text("utf-8").replace("[MIT](LICENSE)", "MIT")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """The site holds only the manual, so a link to an example file becomes its path."""
    markdown = markdown.replace("../README.md", "index.md")
    return re.sub(r"\[[^]]*\]\((?:\.\./)+((?:examples|configs)/[^)]*)\)", r"`\1`", markdown)


def python_page() -> Iterator[str]:
    yield "# Python names"
    for item, title in TITLES.items():
        yield from entry(f"## {title}", item, built=item not in RESULTS)


def entry(heading: str, item: Any, built: bool = True) -> Iterator[str]:
    yield heading
    if (callable(item) and not inspect.isclass(item)) or (built and dataclasses.is_dataclass(item)):
        given = inspect.signature(item).parameters.values()
        shown = [p.replace(annotation=p.empty) for p in given if not re.match("_|self$", p.name)]
        call = f"{item.__name__}{inspect.Signature(shown)}"
        yield f"```python\n{textwrap.fill(call, 88, subsequent_indent='    ')}\n```"
    if text := inspect.getdoc(item):
        # A docstring's indented lines are formulas or lists of options, and keep their layout.
        for paragraph in text.split("\n\n"):
            laid_out = re.search(r"^(\s|\w+(, \w+)*: )", paragraph, re.MULTILINE)
            yield f"```text\n{paragraph}\n```" if laid_out else paragraph
    if inspect.isclass(item):
        yield from members(item)


def members(kind: type) -> Iterator[str]:
    """Those of a public base are described there, and those with no docstring are only named."""
    bases = (base for base in kind.__mro__[1:] if base in TITLES)
    base, named, described = next(bases, None), [], []
    for name, member in inspect.getmembers(kind):
        lines = {f"{k} {b.__name__}.{name}" for k in ("python", "result") for b in kind.__mro__}
        if not lines & PUBLIC or name.startswith("_"):
            continue
        explained = inspect.isroutine(member) or isinstance(member, property)
        if explained and inspect.getdoc(member):
            if inspect.getdoc(member) != inspect.getdoc(getattr(base, name, None)):
                described += entry(f"#### {kind.__name__}.{name}", member)
        elif explained and not hasattr(base, name):
            named.append(f"`{name}`")
    if base:
        yield f"It has all that [`{TITLES[base]}`](#{slugify(TITLES[base], '-')}) has."
    if named:
        yield f"It also has {', '.join(named)}."
    yield from described


def command_page(command: Any, parent: Any = None, name: str = "jaxgrowth") -> Iterator[str]:
    context = command.context_class(command, info_name=name, parent=parent, terminal_width=96)
    yield f"## {context.command_path}" if parent else "# Commands and their flags"
    yield f"```text\n{command.get_help(context)}\n```"
    for name, inner in getattr(command, "commands", {}).items():
        if not inner.hidden:
            yield from command_page(inner, context, name)
