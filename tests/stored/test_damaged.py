"""A damaged saved result is refused plainly, or the damage is harmless."""

import json
import random
from pathlib import Path

import numpy as np
import pytest

import jaxgrowth as jg
from jaxgrowth.notices import Notice
from jaxgrowth.results.archive import VERSION, read_archive, write_archive
from tests.damage import corrupted, edited

HERE = Path(__file__).parent
OLD = sorted(HERE.glob("v[12]/*.jg"))
QUICK = ("growth_fit", "reader_fit")


def unpacked(path):
    with np.load(path) as arrays:
        arrays = dict(arrays)
    return json.loads(arrays.pop("manifest").tobytes()), arrays


def packed(path, manifest, arrays):
    with path.open("wb") as file:
        np.savez(file, manifest=np.frombuffer(json.dumps(manifest).encode(), np.uint8), **arrays)
    return path


def opened(path, what):
    """The result, or None if it was refused by name."""
    try:
        return jg.load(path)
    except jg.InputError as error:
        assert path.name in str(error), what
        return None


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A fit in today's format."""
    path = tmp_path_factory.mktemp("saved") / "fit.jg"
    jg.load(HERE / "v1" / "growth_fit.jg").save(path)
    return path


@pytest.mark.parametrize("old", [False, True], ids=["today's format", "format 1"])
def test_a_flipped_bit_or_a_cut_is_refused_or_changes_nothing(old, saved, tmp_path):
    source, path = HERE / "v1" / "growth_fit.jg" if old else saved, tmp_path / "damaged.jg"
    sound, chance, refusals = jg.load(source).to_dict(), random.Random(1), 0
    for _ in range(200):
        content, what = corrupted(source.read_bytes(), chance)
        path.write_bytes(content)
        result = opened(path, what)
        refusals += result is None
        assert result is None or result.to_dict() == sound, what
    assert refusals > 100


def test_an_edited_manifest_is_refused_or_changes_nothing(saved, tmp_path):
    (manifest, arrays), chance = unpacked(saved), random.Random(2)
    assert jg.load(packed(tmp_path / "same.jg", manifest, arrays)).ok
    for _ in range(200):
        changed, what = edited(manifest, chance)
        if opened(packed(tmp_path / "edited.jg", changed, arrays), what):
            assert all(changed[key] == manifest[key] for key in ("kind", "content")), what
    del manifest["checksum"]
    assert not opened(packed(tmp_path / "bare.jg", manifest, arrays), "no checksum")


def test_a_changed_or_missing_array_is_refused(saved, tmp_path):
    manifest, arrays = unpacked(saved)
    for name, array in arrays.items():
        others = {other: values for other, values in arrays.items() if other != name}
        for changed in ({}, {name: array[None]}, {name: np.full(array.shape, 7.25)}):
            assert not opened(packed(tmp_path / "x.jg", manifest, others | changed), name)


@pytest.mark.parametrize(
    "source",
    [pytest.param(path, marks=() if path.stem in QUICK else pytest.mark.slow) for path in OLD],
    ids=lambda path: path.stem,
)
def test_an_edited_file_with_no_checksum_is_refused_or_usable(source, tmp_path):
    (manifest, arrays), chance, refusals = unpacked(source), random.Random(source.stem), 0
    for _ in range(25):
        changed, what = edited(manifest, chance)
        result = opened(packed(tmp_path / "edited.jg", changed, arrays), what)
        refusals += result is None
        if result is not None:
            assert repr(result) and json.dumps(result.to_dict(), allow_nan=False), what
    assert refusals > 5


def test_the_command_line_refuses_a_damaged_fit_as_a_matrix(cli, tmp_path):
    content = (HERE / "v1" / "reader_fit.jg").read_bytes()
    for number, damaged in enumerate((content[:-40], content[:200], b"x" + content[1:])):
        (path := tmp_path / f"{number}.jg").write_bytes(damaged)
        status, _, errors = cli("ageing", "matrix", path)
        assert status == 2 and "damaged" in errors


def test_a_later_format_asks_for_an_upgrade(saved, tmp_path):
    manifest, arrays = unpacked(saved)
    with pytest.raises(jg.InputError, match="Upgrade"):
        jg.load(packed(tmp_path / "x.jg", manifest | {"version": VERSION + 1}, arrays))


def test_warnings_and_a_user_s_odd_names_come_back_as_they_were(tmp_path):
    content = {
        "warnings": [Notice("code", "A finding.", "A remedy.", facts={"column": "$array"})],
        "labels": {"$array": "array0", "$notice": {"$$": 1}},
    }
    write_archive(tmp_path / "x.jg", "kind", content, overwrite=False)
    assert read_archive(tmp_path / "x.jg").content == content
