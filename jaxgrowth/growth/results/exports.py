"""The lines for Stock Synthesis as a method of a result, and as a passage of its report."""

import abc
import dataclasses
from typing import Any, NamedTuple, Self

from jaxgrowth.errors import InputError
from jaxgrowth.growth.data.sexes import Sexes
from jaxgrowth.notices import Notice
from jaxgrowth.results.output.document import Passage
from jaxgrowth.results.result import Result


class Settings(NamedTuple):
    max_age: int | None = None
    sexes: Sexes = None
    units: str | None = None


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Exported(Result):
    """A result that has such lines. It supplies `_sources`."""

    _export: Settings | None = dataclasses.field(default=None, kw_only=True)
    """How its report is to give the lines, if the user asked for them."""

    def stock_synthesis(
        self, max_age: int | None = None, *, sexes: Sexes = None, units: str | None = None
    ) -> str:
        """Lines for the control and data files of Stock Synthesis 3.30, in cm and kg.

        max_age: that model's oldest age; by default, the oldest read.
        sexes: the label of each sex, as `{"F": 2, "M": 1}`, if the labels do not say.
        units: of length and any weight, as "mm,g", if the table does not say.
        """
        return self._lines(Settings(max_age, sexes, units))[0]

    @abc.abstractmethod
    def _sources(self, units: str | None) -> tuple[dict[str, Any], str]:
        """A `synthesis.Source` for each group, and the groups' column. One fit has "" for both."""

    def _lines(self, settings: Settings) -> tuple[str, list[Notice]]:
        from jaxgrowth.growth.results import synthesis  # a plain fit has no need of it

        return synthesis.lines(*self._sources(settings.units), settings.max_age, settings.sexes)

    def _exporting(self, settings: Settings) -> Self:
        return dataclasses.replace(self, _export=settings)

    def _passage(self) -> Passage:
        def text() -> str:
            try:
                return self._lines(self._export or Settings())[0]
            except InputError as error:
                return f"# {error}\n"

        return Passage("stock_synthesis", "For Stock Synthesis", text, verbatim=True)
