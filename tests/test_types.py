"""What editors and type checkers see from outside the package."""

import ast
import inspect
import os
import subprocess
import sys
from pathlib import Path

import pytest

import jaxgrowth as jg

PACKAGE = Path(jg.__file__).parent
STUB = ast.parse((PACKAGE / "__init__.pyi").read_text()).body
PROGRAM = """\
import jaxgrowth as jg

fish = jg.read_growth("fish.csv")
reveal_type(jg.fit(jg.Growth(), fish))
reveal_type(jg.sample(jg.Growth(), fish))
reveal_type(jg.fit(jg.Growth(), jg.read_growth("fish.csv", by="sex")))
jg.fit(jg.Growth(), fish).predict(age=[1, 5])
jg.Growth(curv="gompertz")
jg.fit(jg.Growth(), fish, fixed={"k": 0.2})
"""


def test_the_stub_has_every_public_name():
    exported = {n.asname for node in STUB if isinstance(node, ast.ImportFrom) for n in node.names}
    defined = {node.name for node in STUB if isinstance(node, ast.FunctionDef)}
    assert (exported | defined) - {None} == set(jg.__all__)
    assert (PACKAGE / "py.typed").exists()


@pytest.mark.parametrize(
    ("call", "tables"),
    [("fit", "_Options _Fitting"), ("sample", "_Options _Sampling"), ("read_growth", "_Reading")],
)
def test_the_stub_has_every_option(call, tables):
    classes = [node for node in STUB if isinstance(node, ast.ClassDef)]
    listed = {key.target.id for node in classes if node.name in tables.split() for key in node.body}
    arguments = inspect.signature(getattr(jg, call)).parameters.values()
    named = {p.name for p in arguments if p.kind == p.KEYWORD_ONLY and p.name[0] != "_"}
    assert listed == named - {"by"}


@pytest.mark.slow
def test_mypy_knows_each_result_and_flags_misspelt_options(tmp_path):
    (tmp_path / "use.py").write_text(PROGRAM)
    outside = {**os.environ, "PYTHONPATH": str(PACKAGE.parent)}
    command = [sys.executable, "-m", "mypy", "use.py"]
    lines = subprocess.run(
        command, cwd=tmp_path, env=outside, capture_output=True, text=True
    ).stdout
    for line, kind in enumerate(("GrowthFit", "GrowthPosterior", "GroupResults"), 4):
        assert any(f":{line}: note" in s and f'.{kind}"' in s for s in lines.splitlines())
    assert {s.split(":")[1] for s in lines.splitlines() if ": error:" in s} == {"8", "9"}
