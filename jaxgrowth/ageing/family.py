"""The reader model, as the core sees it."""

from jaxgrowth.ageing.data.files import read_ages
from jaxgrowth.ageing.model.options import Readers
from jaxgrowth.ageing.results.fit import ReaderFit
from jaxgrowth.results.family import Family

FAMILY = Family(name="readers", model=Readers, read=read_ages, fit=ReaderFit)
