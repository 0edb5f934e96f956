"""Every command and code block of the README and the manual runs, a page at a time.

Studies are cut to two replicates, and those that sample to one scenario of at most 512 fish. A
block after "Save this as `NAME`" becomes that file. One after the comment `<!-- not run: ... -->`
needs something that a test cannot have, such as a cluster, and is only parsed.

A `text` block after the comment `<!-- printed -->` is what the block before it prints. A line of
`...` stands for lines that are left out. A study whose output is shown runs whole.
"""

import itertools
import re
import shlex
import shutil
import tomllib
from decimal import Decimal
from pathlib import Path

import pytest
import typer

from jaxgrowth.main import app
from jaxgrowth.study import config

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"([^\n]*)\n+```(sh|python|toml|text)\n(.*?)```", re.DOTALL)
NUMBER = re.compile(r"(-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?)")
PRINTED = "<!-- printed -->"
ON_EVERY_JAX = ("README", "models")
OTHER_PROGRAMS = ("uv", "pip", "pytest", "python", "sudo", ".ci/run")


def commands(code):
    """The words of each jaxgrowth command in a shell block."""
    for line in code.replace("\\\n", " ").splitlines():
        words = shlex.split(line.removeprefix("uv run "), comments=True)
        if words and words[0] not in OTHER_PROGRAMS:
            yield words


def same_line(shown, printed):
    """The same words, and decimals within one in the last digit, as processors round apart."""
    ours, theirs = (
        NUMBER.split("".join(re.sub(r"(?<=\d)\s+(?=[\d-])", "|", line).split()))
        for line in (shown, printed)
    )
    if ours[::2] != theirs[::2]:
        return False
    pairs = (
        [Decimal(n.replace(",", "")) for n in pair]
        for pair in zip(ours[1::2], theirs[1::2], strict=True)
    )
    return all(
        abs(a - b) <= (Decimal(1).scaleb(a.as_tuple().exponent) if a % 1 else 0) for a, b in pairs
    )


def assert_printed(shown, printed):
    lines, skipping = [line for line in printed.splitlines() if line.strip()], False
    for line in filter(str.strip, shown.splitlines()):
        if line.strip() == "...":
            skipping = True
            continue
        while skipping and lines and not same_line(line, lines[0]):
            lines.pop(0)
        assert lines and same_line(line, lines.pop(0)), f"{line}\nis not in its place in\n{printed}"
        skipping = False
    assert skipping or not lines, f"The page leaves out the end of\n{printed}"


@pytest.mark.parametrize(
    "shown", ["k 0.27\n...", "linf 500", "...\nk 0.25 3\nlinf 500", "...\nk 0.25 4"]
)
def test_stale_output_is_noticed(shown):
    assert_printed("...\nk  0.26  3", "linf 500\nk 0.25 3")
    with pytest.raises(AssertionError):
        assert_printed(shown, "linf 500\nk 0.25 3")


def cut_studies(monkeypatch):
    whole = config.Config.__init__

    def cut(self, *, replicates, scenarios, methods, **rest):
        if any(method.samples for method in methods):
            name, options = next(iter(scenarios.items()))
            scenarios = {name: options | ({"n": min(options["n"], 512)} if "n" in options else {})}
        whole(self, replicates=min(replicates, 2), scenarios=scenarios, methods=methods, **rest)

    monkeypatch.setattr(config.Config, "__init__", cut)


def named(page):
    return page.relative_to(ROOT).with_suffix("").as_posix().replace("/", "-")


def case(page):
    """Guides and studies compile many models. Studies are slow unless they show their output."""
    marks = [pytest.mark.versions] if page.stem in ON_EVERY_JAX else []
    shown = PRINTED in page.read_text("utf-8")
    if page.stem == "jax" or (page.parent.name == "studies" and not shown):
        marks.append(pytest.mark.slow)
    elif page.parent.name == "guides" and page.stem not in ON_EVERY_JAX:
        marks.append(pytest.mark.long)
    return pytest.param(page, id=named(page), marks=marks)


@pytest.mark.parametrize("page", [case(p) for p in PAGES if BLOCK.search(p.read_text("utf-8"))])
def test_the_page_runs(page, cli, capsys, tmp_path, monkeypatch):
    for folder in ("examples", "configs"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    names, printed = {"__name__": "manual"}, ""

    def run(*words):
        status, output, errors = cli(*words)
        assert status == 0, f"{shlex.join(words)}\n{errors}"
        return output + "".join(re.findall(r"^Warning: .*\n", errors, re.MULTILINE))

    blocks = BLOCK.findall(page.read_text("utf-8"))
    for (before, language, code), (after, *_) in itertools.pairwise([*blocks, ("",)]):
        with monkeypatch.context() as patch:
            if after != PRINTED:
                cut_studies(patch)
            if before.startswith("<!-- not run"):
                {"python": lambda c: compile(c, page, "exec"), "toml": tomllib.loads}.get(
                    language, shlex.split
                )(code)
            elif saved := re.search(r"[Ss]ave this as `([^`]+)`", before):
                Path(saved[1]).write_text(code, "utf-8")
            elif before == PRINTED:
                assert_printed(code, printed)
            elif language == "python":
                exec(compile(code, page, "exec"), names)
                printed = capsys.readouterr().out
            elif language == "toml":
                Path("block.toml").write_text(code, "utf-8")
                run("study", "run", "block.toml")
            elif language == "sh":
                assert all(words[0] == "jaxgrowth" for words in commands(code))
                printed = "".join(run(*words[1:]) for words in commands(code))


def flags_of(command):
    own = {
        flag for parameter in command.params for flag in parameter.opts + parameter.secondary_opts
    }
    return own.union(*map(flags_of, getattr(command, "commands", {}).values()))


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_links_lead_somewhere_and_flags_exist(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    known = flags_of(typer.main.get_command(app)) | {"--help", "--quick", "--all", "--slow"}
    assert set(re.findall(r"`(--[a-z][a-z0-9-]*)", text)) <= known
