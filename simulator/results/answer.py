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

    def __str__(self) -> str:
        return as_text(self._sections(), self.finding)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<p><b>{escape(self.finding)}</b></p>" + "".join(section.html() for section in self._sections())


@dataclass(frozen=True, repr=False, eq=False)
class Answer(Result):
    """The result of `check`, `plan`, `train`, `audit` or `reproduce`. `tables` holds its pandas frames."""

    _finding: str
    _data: dict[str, Any]
    _shown: list[Section] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def finding(self) -> str:
        return self._finding

    def to_dict(self) -> dict[str, Any]:
        return dict(plain(self._data))

    def _sections(self) -> list[Section]:
        return self._shown
