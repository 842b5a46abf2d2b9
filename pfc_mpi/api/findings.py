"""What the results of all long studies have in common."""

from typing import TYPE_CHECKING, Any, ClassVar

from ..errors import PfcError
from ..studies.study import Outcome, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Findings:
    _study: ClassVar[type[Study]]

    def __init__(self, outcome: Outcome) -> None:
        self._found, self._summary = outcome
        self.finished: bool = outcome.found is not None
        self.warnings: list[str] = self._summary.warnings

    def summary(self) -> dict[str, Any]:
        """What result.json holds."""
        return self._summary.as_dict()

    def plot(self) -> "Figure":
        """The figure that is saved in the study's folder."""
        if not self.finished:
            raise PfcError(f"The {self._study.name} was stopped before it was finished. Resume it first.")
        return self._study.draw(self._found)
