"""What every result shares: one summary, shown in a terminal, a notebook, Markdown or LaTeX."""

from abc import ABC, abstractmethod

from ..report.formats import as_html, as_latex, as_markdown, as_text
from ..report.section import Section


class Displayed(ABC):
    @abstractmethod
    def _sections(self) -> list[Section]: ...

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())

    def to_markdown(self) -> str:
        """The summary as Markdown tables."""
        return as_markdown(self._sections())

    def to_latex(self) -> str:
        """The summary as LaTeX tables, which need the booktabs package."""
        return as_latex(self._sections())
