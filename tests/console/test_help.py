import re

import pytest
import typer

from jaxgrowth.main import app


def leaves(command, path=()):
    inner = {n: c for n, c in getattr(command, "commands", {}).items() if not c.hidden}
    found = [leaf for name, c in inner.items() for leaf in leaves(c, (*path, name))]
    return found or [pytest.param(path, command, id=" ".join(path))]


@pytest.mark.parametrize(("path", "command"), leaves(typer.main.get_command(app)))
def test_help_groups_its_flags_and_ends_with_examples(path, command, cli):
    status, text, _ = cli(*path, "--help")
    headings = re.findall(r"^(\w[\w ]*):$", text, re.MULTILINE)
    assert status == 0 and headings[-1] == "Examples"
    ungrouped = [p.name for p in command.params if p.opts[0][0] == "-" and not p.rich_help_panel]
    assert len(ungrouped) <= 4, ungrouped
    examples = text.partition("\nExamples:\n")[2]
    assert f"jaxgrowth {' '.join(path)}" in examples
    known = {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
    own = " ".join(re.findall(rf"jaxgrowth {' '.join(path)} .*", examples))
    assert set(re.findall(r"--[a-z][a-z-]*", own)) <= known


def test_the_list_of_commands_cuts_no_sentence_short(cli):
    assert "..." not in cli("--help")[1].partition("Commands:")[2]
