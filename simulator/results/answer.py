"""What every result can do: print itself, show in a notebook, and turn into plain data."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from html import escape
from typing import Any

import pandas as pd

from simulator.measures.tables import Section, as_text, plain


class Result(ABC):
    @property
    @abstractmethod
    def finding(self) -> str:
        """The outcome in plain words."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""

    @abstractmethod
    def _sections(self) -> list[Section]: ...

    def _all_sections(self) -> list[Section]:
        return self._sections()

    def details(self) -> str:
        """What `--details` prints: every table, where printing the result gives one screen."""
        return as_text(self._all_sections(), self.finding)

    def __str__(self) -> str:
        return as_text(self._sections(), self.finding)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<p><b>{escape(self.finding)}</b></p>" + "".join(section.html() for section in self._all_sections())


@dataclass(frozen=True, repr=False, eq=False)
class Answer(Result):
    """The result of a command that keeps no study, such as `plan` or `values`. `tables` holds its pandas frames."""

    _finding: str
    _data: dict[str, Any]
    _shown: list[Section] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    _in_full: list[Section] | None = None

    @property
    def finding(self) -> str:
        return self._finding

    def to_dict(self) -> dict[str, Any]:
        return dict(plain(self._data))

    def _sections(self) -> list[Section]:
        return self._shown

    def _all_sections(self) -> list[Section]:
        return self._in_full or self._shown


class TextToPaste(Answer):
    """Prints as its finding alone, line for line."""

    def details(self) -> str:
        return self.finding

    def __str__(self) -> str:
        return self.finding

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.finding)}</pre>"
