"""What results, intervals and tests share: text, HTML, a DataFrame and JSON."""

import html
from abc import ABC, abstractmethod
from typing import Any

from npmle.framework.display import format_table, strict_json


class Printable(ABC):
    """A heading, a table and notes."""

    @abstractmethod
    def _heading(self) -> str: ...

    @abstractmethod
    def _columns(self) -> dict[str, Any]: ...

    @abstractmethod
    def _values(self) -> dict[str, Any]: ...

    def _notes(self) -> list[str]:
        return []

    def summary(self) -> str:
        """All of it as text."""
        return "\n".join([self._heading(), "", format_table(self._columns()), *self._notes()])

    def to_frame(self) -> Any:
        """The table of `summary`, as a DataFrame."""
        import pandas

        return pandas.DataFrame(self._columns())

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON values. A number that is not finite becomes None."""
        return strict_json(self._values())

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        above, below = (html.escape(text) for text in (self._heading(), "\n".join(self._notes())))
        table = self.to_frame().to_html(index=False, max_rows=30)
        return f"<div><pre>{above}</pre>{table}<pre>{below}</pre></div>"
