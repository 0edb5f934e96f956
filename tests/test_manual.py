"""Every command and code block of the README and the manual runs, a page at a time.

Studies are cut to two replicates, and those that sample to one scenario of at most 512 fish. A
block after "Save this as `NAME`" becomes that file. One after the comment `<!-- not run: ... -->`
needs something that a test cannot have, such as a cluster, and is only parsed.
"""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
import typer

from jaxgrowth.main import app
from jaxgrowth.study import config

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"([^\n]*)\n+```(sh|python|toml)\n(.*?)```", re.DOTALL)
ON_EVERY_JAX = ("README", "models")
OTHER_PROGRAMS = ("uv", "pip", "pytest", "python", "sudo", ".ci/run")


def commands(code):
    """The words of each jaxgrowth command in a shell block."""
    for line in code.replace("\\\n", " ").splitlines():
        words = shlex.split(line.removeprefix("uv run "), comments=True)
        if words and words[0] not in OTHER_PROGRAMS:
            yield words


@pytest.fixture
def small_studies(monkeypatch):
    whole = config.Config.__init__

    def cut(self, *, replicates, scenarios, methods, **rest):
        if any(method.samples for method in methods):
            name, options = next(iter(scenarios.items()))
            scenarios = {name: options | ({"n": min(options["n"], 512)} if "n" in options else {})}
        whole(self, replicates=min(replicates, 2), scenarios=scenarios, methods=methods, **rest)

    monkeypatch.setattr(config.Config, "__init__", cut)


def case(page):
    """A bundled study's own page is slow, since each of its methods must be compiled."""
    slow = (ROOT / "configs" / f"{page.stem}.toml").exists()
    marks = [pytest.mark.slow] * slow + [pytest.mark.versions] * (page.stem in ON_EVERY_JAX)
    return pytest.param(page, id=page.stem, marks=marks)


@pytest.mark.parametrize("page", [case(p) for p in PAGES if BLOCK.search(p.read_text("utf-8"))])
def test_the_page_runs(page, cli, small_studies, tmp_path, monkeypatch):
    for folder in ("examples", "configs"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    for before, language, code in BLOCK.findall(page.read_text("utf-8")):
        if before.startswith("<!-- not run"):
            {"python": lambda c: compile(c, page, "exec"), "toml": tomllib.loads}.get(
                language, shlex.split
            )(code)
        elif saved := re.search(r"[Ss]ave this as `([^`]+)`", before):
            Path(saved[1]).write_text(code, "utf-8")
        elif language == "python":
            exec(compile(code, page, "exec"), names)
        elif language == "toml":
            Path("block.toml").write_text(code, "utf-8")
            status, _, errors = cli("study", "run", "block.toml")
            assert status == 0, errors
        else:
            for words in commands(code):
                assert words[0] == "jaxgrowth"
                status, _, errors = cli(*words[1:])
                assert status == 0, f"{shlex.join(words)}\n{errors}"


def flags_of(command):
    own = {flag for parameter in command.params for flag in parameter.opts}
    return own.union(*map(flags_of, getattr(command, "commands", {}).values()))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere_and_flags_exist(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    known = flags_of(typer.main.get_command(app)) | {"--help", "--quick", "--all", "--slow"}
    assert set(re.findall(r"`(--[a-z][a-z-]*)", text)) <= known
