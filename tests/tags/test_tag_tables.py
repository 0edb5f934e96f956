"""Tag tables as taggers keep them give the fish of a clean one, or a message with the cause."""

import datetime

import numpy as np
import pytest

import jaxgrowth as jg
from jaxgrowth.notices import texts

N = 40
_random = np.random.default_rng(3)
DAYS = _random.integers(20, 900, N)
OUT = [datetime.date(2015, 1, 1) + datetime.timedelta(int(d)) for d in _random.integers(0, 700, N)]
BACK = [day + datetime.timedelta(int(d)) for day, d in zip(OUT, DAYS, strict=True)]
L1 = _random.integers(200, 450, N)
L2 = (L1 + (520 - L1) * -np.expm1(-0.2 * DAYS / 365) + _random.normal(0, 6, N)).round().astype(int)
TAGS = [f"A{i:03}" for i in range(N)]
CLEAN = {"tag": TAGS, "rel_date": OUT, "rel_len": L1, "rec_date": BACK, "rec_len": L2}
CAPTURES = {"tag": TAGS * 2, "date": OUT + BACK, "length": [*L1, *L2]}


@pytest.fixture
def read(tmp_path):
    def written(columns, *more, **options):
        rows = [columns, *zip(*columns.values(), strict=True)]
        lines = [",".join(f'"{cell}"' for cell in row) for row in rows]
        (tmp_path / "tags.csv").write_text("\n".join([*lines, *more]) + "\n", "utf-8")
        return jg.read_tags(tmp_path / "tags.csv", **options)

    return written


def assert_clean(data):
    np.testing.assert_allclose([data.l1, data.l2, data.dt * 365.25], [L1, L2, DAYS], rtol=1e-9)
    assert not data.origin.warnings


def spelt(form):
    return [[day.strftime(form) for day in days] for days in (OUT, BACK)]


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%Y%m%d",
        "%Y/%m/%d", "%Y-%m-%dT10:30:00Z", "%m/%d/%Y 9:15 AM", "%a %d %b %Y",
    ],
)  # fmt: skip
def test_dates_in_any_spelling(read, form):
    out, back = spelt(form)
    assert_clean(read(CLEAN | {"rel_date": out, "rec_date": back}))


def test_dates_as_a_spreadsheet_counts_them_among_others(read):
    days = [(day - datetime.date(1899, 12, 30)).days for day in BACK]
    assert_clean(read(CLEAN | {"rec_date": days}))
    assert_clean(read(CLEAN | {"rec_date": days[:25] + spelt("%d-%b-%Y")[1][25:]}))


def test_dates_that_could_go_either_way_are_not_guessed(read):
    columns = {"l1": [30, 31], "l2": [35, 33], "t1": ["1/2/2020"] * 2, "t2": ["3/4/2021"] * 2}
    with pytest.raises(jg.InputError, match="--date-order"):
        read(columns)
    assert read(columns, date_order="day-first").dt[0] * 365.25 == pytest.approx(427)


@pytest.mark.parametrize(
    "names",
    [
        "Tag No,Date Tagged,Length at Tagging (mm),Date Recaptured,Length at Recapture (mm)",
        "PIT,MarkDate,MarkFL,RecapDate,RecapFL",
        "id,date1,TL1,date2,TL2",
        "Floy,Date,Length,Recap Date,Recap Length",
        "tag,release_date,release_length,date,length",
        "tag,tag_date,tag_length,recap1_date,recap1_length",
        "marca,fecha_marcado,talla_marcado,fecha_recaptura,talla_recaptura",
    ],
)
def test_headings(read, names):
    assert_clean(read(dict(zip(names.split(","), CLEAN.values(), strict=True))))


def test_columns_that_only_sound_like_dates(read):
    assert_clean(read(CLEAN | {"recaptured": ["Y"] * N, "release_time": ["10:30"] * N}))


def test_a_date_in_three_columns(read):
    parts = {
        f"{event}_{part}": [getattr(day, part) for day in days]
        for event, days in (("rel", OUT), ("rec", BACK))
        for part in ("year", "month", "day")
    }
    assert_clean(read({"l1": L1, "l2": L2} | parts))


@pytest.mark.parametrize(
    ("name", "per_day"), [("DAL", 1), ("days at large", 1), ("months_out", 12 / 365.25)]
)
def test_times_at_liberty_and_increments(read, name, per_day):
    assert_clean(read({"l1": L1, "l2": L2, name: DAYS * per_day}))
    assert_clean(read({"l1": L1, "growth": L2 - L1, name: DAYS * per_day}))


def test_times_of_no_clear_unit_are_not_guessed(read):
    columns = {"l1": L1, "l2": L2, "dt": DAYS * 12 / 365.25}
    with pytest.raises(jg.InputError, match="--time-unit"):
        read(columns)
    assert_clean(read(columns, time_unit="months"))


@pytest.mark.parametrize("rest", [",,", "NA,NA,NA", "1900-01-00,0,-42066", "not seen,-,#VALUE!"])
def test_fish_that_were_never_recaptured(read, rest):
    data = read(CLEAN | {"days_out": DAYS}, *[f"B{i},2015-03-03,250,{rest}" for i in range(99)])
    assert_clean(data)
    assert "Dropped 99 of 139 rows that have no length at recapture." in data.origin.notes


def test_a_recapture_before_its_release_is_refused_by_row(read):
    with pytest.raises(jg.InputError, match=r"row 42.*before the release, 2016-05-01"):
        read(CLEAN, "B1,2016-05-01,300,2015-05-01,310")
    with pytest.raises(jg.InputError, match=r"row 42.*before the release"):
        read({"l1": L1, "l2": L2, "days": DAYS}, "300,310,-17")
    events = {"event": ["release"] * N + ["recapture"] * N}
    with pytest.raises(jg.InputError, match=r"row 83.*before the release, in row 82"):
        read(CAPTURES | events, "B1,2016-05-01,300,release", "B1,2015-05-01,310,recapture")


def test_a_tally(read):
    data = read({"l1": L1, "l2": L2, "days": DAYS, "count": np.arange(N) * 2 % 3})
    np.testing.assert_array_equal(data.l1, L1[np.arange(N) % 3 > 0])
    assert data.count.sum() == 39


def test_fish_that_shrank_are_kept(read):
    assert read(CLEAN, "B1,2016-05-01,300,2016-06-01,291").l2[-1] == 291


def test_stated_units_are_converted(read):
    assert_clean(read({"l1_mm": L1, "l2 (cm)": L2 / 10, "days": DAYS}))
    assert_clean(
        read(CLEAN | {"rel_len": [f"{a} mm" for a in L1], "rec_len": [f"{a / 10}cm" for a in L2]})
    )
    size, units = np.where(np.arange(N) < 9, 10, 1), ["cm"] * 9 + ["mm"] * (N - 9)
    assert_clean(read(CLEAN | {"rel_len": L1 / size, "rec_len": L2 / size, "units": units}))
    assert_clean(read(CLEAN | {"rec_len": L2 / size, "rel_unit": ["mm"] * N, "rec_unit": units}))
    mixed = {"length": [*L1, *L2 / size], "unit": ["mm"] * N + units}
    assert_clean(read(CAPTURES | mixed))


def test_units_that_are_not_stated_are_noticed(read):
    for factor in (10, 0.1, 1 / 2.54):
        with pytest.raises(jg.InputError, match="different units"):
            read(CLEAN | {"rec_len": L2 * factor})
    size = np.where(np.arange(N) % 4 == 3, 10, 1)
    for first, second, words in (
        (L1, L2 * 2.54, "twice as long"),
        (L1, L2 / size, "10 fish, the first in row 5"),
        (L1 / size, L2, "10 fish, the first in row 5"),
        (L1 / size, L2 / size, "10 fish, the first in row 5"),
    ):
        (warning,) = texts(read(CLEAN | {"rel_len": first, "rec_len": second}).origin.warnings)
        assert words in warning


def test_one_row_a_capture(read):
    assert_clean(read(CAPTURES))
    backwards = {name: [*cells[N:], *cells[:N]] for name, cells in CAPTURES.items()}
    untagged = [
        f"{tag},201{i}-01-01,{200 + i}" for tag in ("", "none", "no tag", 0) for i in (5, 6)
    ]
    spare = ["B1,2015-01-01,222", "A001,2019-01-01,", f"a002 ,{OUT[2]},{L1[2] + 1}"]
    assert_clean(read(backwards, *untagged, *spare))
    foreign = dict(zip(("merke", "dato", "lengde"), CAPTURES.values(), strict=True))
    assert_clean(read(foreign, tag="merke", t1="dato", l1="lengde"))
    extras = {"id": range(2 * N), "recaptured": ["N"] * N + ["Y"] * N}
    assert_clean(
        read(CAPTURES | extras | {"growth": [""] * N + [*L2 - L1], "dal": [""] * N + [*DAYS]})
    )


def test_tags_that_do_not_tell_fish_apart_are_refused(read):
    with pytest.raises(jg.InputError, match="lost its last digits"):
        read(CAPTURES | {"tag": ["9.85E+14"] * 2 * N})
    with pytest.raises(jg.InputError, match=r"row 83.*also in row 82"):
        read(CAPTURES, "B1,2016-05-01,300", "B1,2016-05-01,410")
    with pytest.raises(jg.InputError, match="--tag COLUMN"):
        read(CAPTURES | {"tag": range(2 * N)})


def test_several_recaptures_of_one_fish(read):
    between = [(TAGS[i], OUT[i] + datetime.timedelta(10), L1[i] + 1) for i in range(8)]
    long = [",".join(map(str, row)) for row in between]
    wide = [f"{tag},{OUT[i]},{L1[i]},{day},{size}" for i, (tag, day, size) in enumerate(between)]
    for columns, more in ((CAPTURES, long), (CLEAN, wide)):
        data = read(columns, *more)
        assert "8 of 48 recaptures repeat a tag" in texts(data.origin.warnings)[0]
        assert_clean(read(columns, *more, one_per_fish=True))
    data = read(CAPTURES, *long)
    assert data.dt.sum() * 365.25 == pytest.approx(DAYS.sum())
    assert (data.l2 - data.l1).sum() == (L2 - L1).sum()
    assert "length3 is not used" in texts(read(CLEAN | {"length3": L2 + 9}).origin.warnings)[0]


def test_a_number_that_two_rivers_used(read):
    """Half of the fish are in each river, under the same numbers."""
    rivers = {"tag": TAGS[: N // 2] * 4, "river": (["N"] * (N // 2) + ["S"] * (N // 2)) * 2}
    columns = CAPTURES | rivers | {"gear": ["net", "rod", "trap", "rod", "net"] * (2 * N // 5)}
    (check,) = jg.fit(jg.Tags(), read(columns)).checks
    assert (check.name, check.passed, check.remedy) == ("tags", False, "--tag river,tag")
    assert_clean(read(columns, tag="river,tag"))
    groups = read(columns, by="river").groups
    np.testing.assert_array_equal(groups["S"].l2, L2[N // 2 :])
    unexplained = read(CAPTURES | {"tag": rivers["tag"]}).origin.warnings[0]
    assert "as if a tag had been on more than one fish" in unexplained.finding


def test_fish_that_move_between_rivers_are_the_same_fish(read):
    assert_clean(read(CAPTURES | {"river": ["N"] * N + ["S", "N"] * (N // 2)}))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("event", ("release", "recapture")),
        ("Action", ("Deployed", "Recovered")),
        ("capture_type", ("M", "R")),
        ("recap", ("0", "1")),
        ("Event Type", ("Tagged and released", "Recaptured and released")),
        ("capture_number", ("1", "2")),
        ("new_tag", ("Y", "N")),
    ],
)
def test_a_tag_that_is_released_again_is_on_a_new_fish(read, name, words):
    """Each tag goes on a second fish four years on, or on the day that it comes back."""
    half = N // 2
    wait = [BACK[i] - OUT[half + i] if i % 2 else datetime.timedelta(1461) * 2 for i in range(half)]
    wait = [datetime.timedelta(0)] * half + wait
    dates = [day + later for days in (OUT, BACK) for day, later in zip(days, wait, strict=True)]
    events = [words[0]] * N + [words[1]] * N
    data = read(CAPTURES | {"tag": TAGS[:half] * 4, "date": dates, name: events})
    np.testing.assert_allclose([data.l1, data.l2, data.dt * 365.25], [L1, L2, DAYS], rtol=1e-9)
    assert not data.origin.warnings
