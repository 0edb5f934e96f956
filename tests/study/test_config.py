import jax
import pytest

from jaxgrowth.errors import InputError
from jaxgrowth.study.config import bundled, load_config
from jaxgrowth.study.plan import Plan


def test_bundled_studies_have_their_published_sizes():
    sizes = {}
    for name in bundled():
        config = load_config(name)
        sizes[name] = (len(config.scenarios), len(config.methods), config.replicates)
    assert sizes["cope_punt"] == (16, 5, 100)
    assert sizes["hatch_jiao"] == (1, 4, 500)
    assert sizes["lopez_quintero"] == (18, 5, 1)


@pytest.mark.parametrize("name", bundled())
def test_bundled_studies_pass_every_check(name):
    assert all(scenario.replicate_bytes for scenario in Plan(load_config(name)).scenarios)


def test_listed_scenarios_cross_with_the_grid(small):
    small["simulator"] = {"model": "x", "truth": {"k": 1, "linf": 2}}
    small["scenarios"] = [{"name": "a"}, {"name": "b", "truth": {"linf": 3}}]
    small["grid"] = {"truth": {"k": [4, 5]}, "size": {"few": {"n": 6}}}
    scenarios = load_config(small).scenarios
    assert list(scenarios) == ["a, k=4, few", "a, k=5, few", "b, k=4, few", "b, k=5, few"]
    assert scenarios["b, k=5, few"] == {"model": "x", "truth": {"k": 5, "linf": 3}, "n": 6}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_files_as_editors_save_them(encoding, tmp_path):
    text = bundled()["lopez_quintero"].read_text(encoding="utf-8").replace("\n", "\r\n")
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    saved, original = load_config(tmp_path / "a.toml"), load_config("lopez_quintero")
    assert (saved.title, saved.identity()) == (original.title, original.identity())


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        (None, {"replicats": 5}, "key 'replicats'. Did you mean 'replicates'"),
        (None, {"replicates": 0}, "replicates = 0: it should be greater"),
        (None, {"replicates": 10**12}, r"4e\+12 fits would need about 745,058.1 GB"),
        (None, {"grid": {"n": 5}}, "grid.n = 5: give a list"),
        (None, {"grid": {"n": [5, 5]}}, "two scenarios are named 'n=5'"),
        (None, {"grid": dict.fromkeys("abcdefghi", tuple(range(10)))}, "1,000,000,000 scen"),
        (None, {"grid": {"n": [10**12]}}, "one data set takes .* GB"),
        (None, {"scenarios": [{"k": 1}]}, "scenario 1 needs a name"),
        (None, {"show": ["Linf"]}, "Did you mean 'linf'"),
        (None, {"figures": [{"name": "../a", "draw": "a:b"}]}, r"figures\[1\].name = '../a'"),
        ("simulator", {"sigma_R": 1}, "key 'sigma_R'. Did you mean 'sigma_r'"),
        ("simulator", {"k": "0.2"}, "k = '0.2': it should be a valid number"),
        ("simulator", {"k": float("nan")}, "k = nan: it should be a finite"),
        ("simulator", {"read_cv": -1}, "read_cv = -1: it should be greater"),
        ("simulator", {"error": "lognormal"}, "'lognormal' has no use for cv"),
        ("simulator", {"read_error": "log-normal"}, "Did you mean 'lognormal'"),
        ("simulator", {"model": "populaton"}, "Did you mean 'population'"),
        ("method", {"name": "mean"}, "two methods are named 'mean'"),
        ("method", {"ages": "frist"}, "method 'first': unknown ages 'frist'. Did you mean"),
        ("method", {"fixed": {"k": 1}}, "key 'fixed'. Did you mean 'fix'"),
        ("method", {"fix": {"K": 1}}, "fix 'K'. Did you mean 'k'"),
        ("method", {"fix": {"k": -1}}, "k must lie between 0 and inf"),
        ("method", {"model": "absent.py:Mine"}, "absent.py: no such file"),
        ("method", {"model": "absent:Mine"}, "No module named 'absent'"),
        ("method", {"view": {"reads": 0}}, "reads must be a whole number"),
        ("method", {"priors": "hatch-jiao"}, "need sample = true"),
        ("method", {"sample": {"draw": 5}}, "Did you mean 'draws'"),
        ("method", {"sample": True, "priors": "hatch"}, "Did you mean 'hatch-jiao'"),
    ],
)
def test_mistakes_are_named_before_anything_compiles(
    table, change, message, small, store_study, tmp_path, caplog
):
    {None: small, "simulator": small["simulator"], "method": small["methods"][0]}[table].update(
        change
    )
    with jax.log_compiles(), pytest.raises(InputError, match=message):
        store_study(small)
    assert "Compiling" not in caplog.text
    assert not (tmp_path / "a").exists()


def test_unreadable_files(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'cope_punt'"):
        load_config("cope-punt")
    (tmp_path / "a.toml").write_text("seed = 1\ntitle = \u201ca\u201d", encoding="utf-8")
    with pytest.raises(InputError, match=r"a\.toml: not valid TOML.*line 2.*straight quotes"):
        load_config(tmp_path / "a.toml")
    (tmp_path / "a.toml").write_text(f'title = "{chr(0x5BBE) * 30}"', encoding="gbk")
    with pytest.raises(InputError, match="UTF-8"):
        load_config(tmp_path / "a.toml")
