"""Tables in and out."""

from jaxgrowth.tables.dates import date_columns, year_fraction
from jaxgrowth.tables.guess import guess_age_columns, guess_count_column, guess_length_column
from jaxgrowth.tables.ids import one_row_a_fish
from jaxgrowth.tables.missing import Missing
from jaxgrowth.tables.read import read_table
from jaxgrowth.tables.table import Table
from jaxgrowth.tables.where import Where
from jaxgrowth.tables.write import atomic_write, printable, safe_name, write_csv

__all__ = [
    "Missing",
    "Table",
    "Where",
    "atomic_write",
    "date_columns",
    "guess_age_columns",
    "guess_count_column",
    "guess_length_column",
    "one_row_a_fish",
    "printable",
    "read_table",
    "safe_name",
    "write_csv",
    "year_fraction",
]
