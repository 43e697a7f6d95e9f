"""Write the modes and shapes of the footbridge example.

The frequencies and damping ratios are Table I of Maes et al. (2013). That paper gives no shapes,
so these are made up: sines along each span, of the kind that the table describes.
"""

from pathlib import Path

import numpy as np

EXAMPLES = Path(__file__).parents[1] / "src" / "backforce" / "examples"
SPANS = (36.0, 22.5)
MASS_A_METRE = 700.0
# Node: metres along the deck, and the side of it.
NODES = {10: (8.0, 1), 20: (15.5, -1), 27: (25.0, 1), 39: (42.5, -1), 48: (50.5, 1)}
# Hz, per cent, half-waves in a span, amplitude in each span, and vertical, lateral, twisting part.
MODES = [
    (2.98, 0.40, 1, (1.0, -0.2), (1.0, 0.0, 0.0)),
    (3.08, 0.67, 1, (1.0, -0.1), (0.0, 1.0, 0.1)),
    (3.81, 0.58, 1, (0.5, 1.0), (0.0, 1.0, 0.2)),
    (5.84, 0.89, 2, (0.1, 1.0), (0.0, 1.0, 0.1)),
    (6.00, 0.67, 1, (0.2, 1.0), (1.0, 0.0, 0.0)),
    (6.92, 0.29, 1, (1.0, 0.1), (0.0, 0.2, 1.0)),
    (8.00, 0.76, 2, (1.0, 0.2), (1.0, 0.0, 0.0)),
    (9.84, 0.48, 2, (1.0, 0.5), (0.0, 1.0, 0.2)),
    (10.98, 0.87, 1, (0.1, 1.0), (0.0, 0.2, 1.0)),
    (12.52, 1.62, 3, (0.6, 1.0), (0.0, 1.0, 0.2)),
    (13.55, 0.52, 3, (1.0, 0.1), (1.0, 0.0, 0.0)),
    (14.02, 0.16, 3, (1.0, -0.2), (0.0, 1.0, 0.1)),
    (14.71, 0.57, 2, (-0.2, 1.0), (1.0, 0.0, 0.0)),
    (17.29, 0.14, 4, (1.0, 0.1), (0.0, 1.0, 0.1)),
    (18.57, 0.46, 4, (1.0, 0.1), (1.0, 0.0, 0.0)),
]


def main() -> None:
    modes = ["# Identified on the Ninove footbridge: Table I of Maes et al. (2013)."]
    modes.append("mode,frequency_hz,damping_ratio")
    modes += [f"{i},{hz},{percent / 100:.4f}" for i, (hz, percent, *_) in enumerate(MODES, 1)]
    shapes = ["# Synthetic, mass-normalised shapes; not those of the real bridge."]
    shapes.append(",".join(["point", *(f"mode{i + 1}" for i in range(len(MODES)))]))
    for node, (x, side) in NODES.items():
        span = int(x > SPANS[0])
        along = (x - span * SPANS[0]) / SPANS[span]
        rows = []
        for _, _, waves, amplitudes, (vertical, lateral, twist) in MODES:
            mass = MASS_A_METRE * np.dot(np.square(amplitudes), SPANS) / 2
            mass *= vertical**2 + lateral**2 + twist**2 / 3
            sine = amplitudes[span] * np.sin(waves * np.pi * along) / np.sqrt(mass)
            rows.append((sine * (vertical + side * twist), sine * lateral + 0.0))
        for direction, row in zip("ZY", np.transpose(rows), strict=True):
            shapes.append(",".join([f"{node}{direction}", *(f"{value:.4g}" for value in row)]))
    for name, lines in (("modes", modes), ("shapes", shapes)):
        (EXAMPLES / f"footbridge.{name}.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
