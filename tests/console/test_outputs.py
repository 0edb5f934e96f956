"""An input is never written over, and two outputs never share a path. Nothing here fits."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import jaxgrowth as jg
from jaxgrowth import inputs
from jaxgrowth.console import shared

ROOT = Path(__file__).resolve().parents[2]
AGREEMENT = "ageing agreement otoliths.csv"
MATRIX = "ageing matrix --kind normal --sd 1 --ages 1:6"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A current folder with an input of each kind."""
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    shutil.copy(ROOT / "tests/stored/v1/reader_fit.jg", tmp_path / "readers.jg")
    monkeypatch.chdir(tmp_path)
    Path("matrix.csv").write_text("true_age,1,2\n1,0.9,0.1\n2,0.1,0.9\n")
    Path("lengths.csv").write_text("length,count\n30,4\n40,9\n")
    Path("reads.spc").write_text("1 0 1\n2 0 -1\nBias_Pars\nSigma_Pars\n0.001 3 0.1 1\n")
    Path("reads.dat").write_text("Range_of_ages\n0 9\nData_set_1\n1\n2\n0 9 2\n1 2\n5 2 3\n")
    yield tmp_path
    inputs.forget()


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.fixture
def refused(cli):
    """Check that a command exits with 2 and changes nothing. Gives its output and its errors."""

    def run(command):
        before = contents()
        status, output, errors = cli(*shlex.split(command))
        assert status == 2, errors
        assert contents() == before
        return output, errors

    return run


@pytest.mark.parametrize(
    "command",
    [
        "fit otoliths.csv --save otoliths.csv",
        "fit otoliths.csv --ageing-error matrix.csv --save matrix.csv",
        "fit otoliths.csv --ageing-error readers.jg --save readers.jg",
        "fit otoliths.csv --unaged-lengths lengths.csv --save lengths.csv",
        "sample otoliths.csv --save otoliths.csv",
        "life-history life_history.csv --save life_history.csv",
        "life-history life_history.csv --report life_history.csv",
        "tags tags.csv --save tags.csv",
        "tags tags.csv --otoliths otoliths.csv --save otoliths.csv",
        "weight weights.csv --save weights.csv",
        "weight weights.csv --ageing-error fishery=matrix.csv --save matrix.csv",
        "assess weakfish --save weakfish/stock.toml",
        "assess weakfish/stock.toml --save weakfish/trawl.csv",
        "assess weakfish --ageing-error readers.jg --save readers.jg",
        "ageing readers otoliths.csv --save otoliths.csv",
        "ageing readers reads.dat --save reads.dat",
        "ageing readers reads.dat --spec reads.spc --save reads.spc",
        "ageing matrix matrix.csv --write matrix.csv",
        "ageing matrix readers.jg --write readers.jg",
        "ageing matrix matrix.csv --out .",
    ],
)
def test_an_output_that_names_an_input_is_refused_before_fitting(command, refused):
    output, errors = refused(f"{command} --overwrite")
    assert "which is an input" in errors and not output


@pytest.fixture
def spellings(folder):
    """Other names for otoliths.csv."""
    try:
        Path("soft.csv").symlink_to("otoliths.csv")
        Path("here").symlink_to(folder, target_is_directory=True)
    except OSError:
        pytest.skip("this account cannot make links")
    Path("hard.csv").hardlink_to("otoliths.csv")
    relative = ["./otoliths.csv", "weakfish/../otoliths.csv", f"../{folder.name}/otoliths.csv"]
    return [*relative, "soft.csv", "hard.csv", "here/otoliths.csv", str(folder / "otoliths.csv")]


def test_every_spelling_of_an_input_is_known(spellings, refused, folder, monkeypatch):
    for other in map(shlex.quote, spellings):
        assert "an input" in refused(f"fit otoliths.csv --save {other} --overwrite")[1]
        assert "an input" in refused(f"fit {other} --save otoliths.csv --overwrite")[1]
    assert "an input" in refused("fit otoliths.csv --save new/../otoliths.csv --overwrite")[1]
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(folder))
    assert "an input" in refused("fit ~/otoliths.csv --save otoliths.csv --overwrite")[1]


def test_python_does_not_write_over_an_input_either(spellings):
    jg.read_growth("otoliths.csv")
    readers, before = jg.load("readers.jg"), contents()
    for other in [*spellings, "new/../otoliths.csv"]:
        for write in (readers.save, readers.matrix().write):
            with pytest.raises(jg.InputError, match="never written over"):
                write(other, overwrite=True)
    assert contents() == before


def test_a_script_may_replace_a_result_that_it_wrote_and_then_read():
    for sd in (1.0, 2.0):
        matrix = jg.AgeingMatrix.discrete_normal(range(1, 5), sd)
        matrix.write("mine.csv", overwrite=True)
        assert jg.AgeingMatrix.read("mine.csv").probabilities == pytest.approx(matrix.probabilities)


@pytest.mark.parametrize("name", ["by_age.csv", "result.json", "report.html"])
def test_an_input_inside_out_keeps_its_name(name, refused):
    shutil.copy("otoliths.csv", Path("weakfish", name))
    command = f"ageing agreement weakfish/{name} --out weakfish --overwrite"
    assert "an input" in refused(command)[1]


@pytest.mark.parametrize("command", ["compare", "plan --fish-cost 1 --read-cost 1", "study run"])
def test_commands_that_have_only_out_spare_their_input(command, refused):
    shutil.copy("otoliths.csv", "result.json")
    overwrite = "" if command == "study run" else "--overwrite"
    assert "an input" in refused(f"{command} result.json --out . {overwrite}")[1]


def test_an_input_may_sit_beside_the_outputs_and_an_output_may_be_replaced(cli):
    before = contents()
    assert cli(*AGREEMENT.split(), "--out", ".")[0] == 0
    assert before.items() <= contents().items() and Path("by_age.csv").exists()
    for flags, status in (([], 0), ([], 2), (["--overwrite"], 0)):
        assert cli(*MATRIX.split(), "--write", "new/m.csv", *flags)[0] == status
    assert not list(Path().rglob("*.lock"))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("life-history life_history.csv --save x --report x", "both name"),
        ("life-history life_history.csv --save x --report new/../X", "both name"),
        ("life-history life_history.csv --save x --report x/y", "needs a folder"),
        ("life-history life_history.csv --out o --report o/report.html", "--out may write"),
        ("fit otoliths.csv --save o --out o", "both name"),
        ("fit otoliths.csv --save o --out o/p", "needs a folder"),
        ("fit otoliths.csv --save o/parameters.csv --out o", "--out may write"),
        ("fit otoliths.csv --save weakfish", "is a folder"),
        (f"{MATRIX} --write o/matrix.csv --out o", "--out may write"),
    ],
)
def test_two_outputs_never_share_a_path(command, message, refused):
    output, errors = refused(f"{command} --overwrite")
    assert message in errors and not output


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_not_replaced_by_a_file(refused):
    os.mkfifo("pipe")
    assert "a pipe" in refused(f"{MATRIX} --write pipe --overwrite")[1]


def test_the_names_reserved_for_a_matrix_are_those_that_it_writes(cli):
    from jaxgrowth.ageing.commands import _WRITTEN

    flags = ["--frequencies", "6,5,4,3,2,1", "--out", "o", "--write", "o/mine.csv"]
    assert cli(*MATRIX.split(), *flags)[0] == 0
    written = {path.name for path in Path("o").glob("[!.]*")}
    assert written - {*_WRITTEN} == {"mine.csv", "report.html", "result.json"}


@pytest.mark.parametrize(
    ("held", "command"),
    [
        ({"out": "o"}, f"{AGREEMENT} --out o"),
        ({"out": "o"}, "fit otoliths.csv --out ./weakfish/../o --overwrite"),
        ({"out": "o"}, "life-history life_history.csv --report o/report.html"),
        ({"out": "o"}, "study run cope_punt --out o"),
        ({"save": "x"}, "tags tags.csv --save x --overwrite"),
        ({"report": "x"}, f"{MATRIX} --write x"),
    ],
)
def test_a_second_command_with_the_same_output_is_refused(held, command, refused):
    with shared.claimed(held, "jaxgrowth the first"):
        assert "another run is using" in refused(command)[1]


def test_a_killed_command_does_not_keep_its_output(cli, refused):
    script = "from jaxgrowth.console.shared import claim; claim({'write': 'x'}); print(); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-uc", script], **pipes) as first:
        assert first.stdout.readline()
        assert "another run is using" in refused(f"{MATRIX} --write x")[1]
        first.kill()
    assert cli(*MATRIX.split(), "--write", "x")[0] == 0


def test_files_are_written_though_the_reader_of_the_output_has_gone():
    reading, writing = os.pipe()
    os.close(reading)
    words = [sys.executable, "-m", "jaxgrowth", *AGREEMENT.split(), "--out", "run"]
    assert subprocess.run(words, stdout=writing, stderr=subprocess.DEVNULL).returncode == 0
    os.close(writing)
    assert Path("run/report.html").stat().st_size > 1000
