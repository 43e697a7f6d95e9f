"""What the results of linear and nonlinear tuning share."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from backforce.display import Displayed, Overview, panels
from backforce.errors import warn
from backforce.notation import unit_text
from backforce.search.minimise import Minimum

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Varied(Protocol):
    """A tuned setting; `true` is its real level, where there is one."""

    @property
    def unit(self) -> str: ...

    @property
    def true(self) -> float | None: ...


class TuningResult(Displayed):
    minimum: Minimum

    @property
    @abstractmethod
    def varied(self) -> Sequence[Varied]:
        """The unit and the true level of each entry of `values`."""

    @property
    def values(self) -> dict[str, float]:
        """The tuned values by name, in SI units."""
        names = [variable.name for variable in self.minimum.variables]
        return dict(zip(names, self.minimum.values.tolist(), strict=True))

    @property
    def objective(self) -> float:
        """The objective at the tuned values."""
        return float(self.minimum.objective)

    @property
    def objective_before(self) -> float:
        """The objective at the values that were given."""
        return float(self.minimum.objective_before)

    def _overview(self) -> Overview:
        minimum = self.minimum
        return Overview(
            f"Objective {self.objective_before:.7g} before, {self.objective:.7g} tuned, "
            f"after {minimum.evaluations:,} evaluations",
            ["assumption", "unit", "before", "tuned", "true"],
            [
                [variable.name, unit_text(item.unit), variable.start, value, item.true]
                for variable, item, value in zip(
                    minimum.variables, self.varied, minimum.values, strict=True
                )
            ],
        )

    def plot(self) -> "Figure":
        """Draw how the objective changes when one value alone leaves its tuned level.

        A flat curve marks an assumption that hardly matters.

        Returns
        -------
        A Matplotlib figure.
        """
        figure, (axes,) = panels(1)
        figure.set_figheight(4)
        profiles = self.minimum.profiles
        for name, profile in zip(self.values, profiles, strict=True):
            axes.semilogx(self.minimum.factors, profile, ".-", label=name.replace("$", r"\$"))
        if np.isfinite(self.objective_before):
            axes.axhline(self.objective_before, color="grey", linestyle=":", label="before tuning")
        if 0 < 10 * self.objective < max(profiles.max(), self.objective_before):
            axes.set_yscale("log")
        axes.set(xlabel="Value over its tuned value", ylabel="Objective")
        figure.legend(loc="outside right upper", fontsize="small")
        return figure


def warn_of_bounds(
    minimum: Minimum, mend: str = "widen tune.span or tune.bounds", ignore: Sequence[str] = ()
) -> None:
    if names := [name for name in minimum.at_bounds if name not in ignore]:
        warn(f"{', '.join(names)} ended at a bound of the search; {mend} to look further")
