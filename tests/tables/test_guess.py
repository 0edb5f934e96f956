import pytest

from jaxgrowth.errors import InputError
from jaxgrowth.tables import guess_age_columns, guess_length_column, read_table


def table(header):
    return read_table({name: [1] for name in header.split(",")})


@pytest.mark.parametrize(
    "name",
    ["length", "Length_mm", "TL", "fl", "tl.cm", "Fork length (cm)", "totalLength", "len", "size"],
)
def test_length(name):
    assert guess_length_column(table(f"age,{name},flag,gonad_length,length_sd")) == name


@pytest.mark.parametrize(
    "names",
    [
        "age",
        "age.mon",
        "Age (years)",
        "oto_age",
        "Read1,Read2,Read10",
        "r1,r2",
        "readerA,readerB",
        "AGE_A,AGE_B",
        "agerA1,agerA2,agerB1",
    ],
)
def test_ages(names):
    others = "stage,image,average,percentage,%age,n_age,trueAge,known_age,age_error,reader"
    backwards = ",".join(reversed(names.split(",")))
    assert guess_age_columns(table(f"{others},{backwards}")) == tuple(names.split(","))


@pytest.mark.parametrize(
    "header",
    ["oto_age,scale_age", "age,age2", "age,read1", "age_d,age_m", "age0,age1", "stage", "r2"],
)
def test_doubtful_ages_ask(header):
    with pytest.raises(InputError, match=f"'{header.split(',')[0]}'.*--age"):
        guess_age_columns(table(header))


@pytest.mark.parametrize("header", ["fl,tl", "age,mesh"])
def test_doubtful_lengths_ask(header):
    with pytest.raises(InputError, match=header.replace(",", "', '") + ".*--length"):
        guess_length_column(table(header))
