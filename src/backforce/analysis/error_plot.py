"""The figure of an analysis, for Python users."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from backforce.analysis.error_model import ErrorModel
from backforce.analysis.error_spectra import ErrorSpectra
from backforce.display import panels
from backforce.models.problem import SOURCE_KINDS, Channel
from backforce.models.quadrature import nodes_and_weights, refined_near_poles
from backforce.notation import squared

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 12


def spectra_figure(model: ErrorModel, quantities: Sequence[Channel]) -> "Figure":
    first, rate = slice(_MOST_PANELS), model.problem.sample_rate
    model = model.narrowed(np.arange(len(quantities))[first])
    edges = refined_near_poles(np.geomspace(1e-4, 1, 200) * rate / 2, model.poles, rate)
    hertz, kinds = nodes_and_weights(edges)[0], [source.kind for source in model.problem.sources]
    groups = [[i for i, own in enumerate(kinds) if own == kind] for kind in SOURCE_KINDS]
    parts = ErrorSpectra(model).densities(groups, hertz)
    figure, all_axes = panels(len(quantities[first]))
    for i, (axes, quantity) in enumerate(zip(all_axes, quantities[first], strict=True)):
        total = parts[:, :, i].sum(axis=0)
        axes.semilogx(hertz, total, "k", linewidth=2, label="total")
        for kind, part in zip(SOURCE_KINDS, parts[:, :, i], strict=True):
            axes.plot(hertz, part, linewidth=1, label=kind)
        if (visible := total[np.isfinite(total) & (total > 0)]).size:
            axes.set(yscale="log", ylim=(visible.min() / 100, visible.max() * 3))
        axes.set_ylabel(f"{quantity.name} ({squared(quantity.unit)}/Hz)")
    all_axes[0].legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    all_axes[-1].set_xlabel("frequency (Hz)")
    return figure
