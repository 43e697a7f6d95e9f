"""Write the made-up models of the examples bridge-wind and turbine-fatigue."""

from pathlib import Path

import numpy as np
import scipy.linalg

EXAMPLES = Path(__file__).parents[1] / "src" / "backforce" / "examples"


def write(name: str, hertz, ratios, rows: dict[str, np.ndarray], nodes: dict[str, tuple]) -> None:
    tables = {
        "modes": [
            "frequency_hz,damping_ratio",
            *(f"{f:.6g},{ratio}" for f, ratio in zip(hertz, ratios, strict=True)),
        ],
        "shapes": [
            ",".join(["point", *(f"mode{i + 1}" for i in range(len(hertz)))]),
            *(",".join([at, *(f"{x + 0.0:.5g}" for x in row)]) for at, row in rows.items()),
        ],
        "nodes": [
            "node,x_m,y_m,z_m",
            *(f"{n},{x:g},{y:g},{z:g}" for n, (x, y, z) in nodes.items()),
        ],
    }
    for kind, lines in tables.items():
        text = "\n".join([f"# A made-up {name}, not a real one.", *lines])
        (EXAMPLES / f"{name}.{kind}.csv").write_text(text + "\n")


def bridge() -> None:
    """A 400 m deck of 10 t/m, with nodes every 20 m along both edges and sines for shapes."""
    span, mass, half_width, gyration = 400.0, 1e4, 10.0, 6.0
    modes = [(0.16, "Y", 1), (0.21, "Z", 2), (0.29, "Z", 1), (0.43, "Z", 3), (0.52, "Y", 2)]
    modes += [(0.61, "twist", 1), (0.68, "Z", 4), (1.02, "twist", 2)]
    places = [(20.0 * i, side) for side in (-half_width, half_width) for i in range(1, 20)]
    nodes = {str(number): (x, y, 0.0) for number, (x, y) in enumerate(places, 1)}
    kinds = np.array([kind for _, kind, _ in modes])
    waves = np.array([count for _, _, count in modes]) * np.pi / span
    size, rows = np.sqrt(2 / (mass * span)), {}
    for node, (x, y, _) in nodes.items():
        sine, slope = (size * np.round(f(waves * x), 12) for f in (np.sin, np.cos))
        rows[f"{node}X"] = -y * waves * slope * (kinds == "Y")
        rows[f"{node}Y"] = sine * (kinds == "Y")
        rows[f"{node}Z"] = sine * ((kinds == "Z") + (kinds == "twist") * y / gyration)
    write("bridge", [hertz for hertz, _, _ in modes], [0.01] * len(modes), rows, nodes)


def turbine() -> None:
    """A tapered steel tube of 120 m in 30 m of water, clamped at the mudline, with 350 t on top."""
    count, h, modulus = 12, 10.0, 2.1e11
    levels = h * np.arange(count + 1)
    diameters = np.interp(levels[:-1] + h / 2, [0, 40, 120], [6.0, 6.0, 4.0])
    walls = np.where(levels[:-1] < 40, 0.06, 0.03)
    masses = 8000 * np.pi * diameters * walls + (levels[:-1] < 30) * 2 * 1025 * np.pi * 3**2
    bending = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    inertia = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    lengths = np.outer([1, h, 1, h], [1, h, 1, h])
    elements = [
        modulus * np.pi * d**3 * t / 8 / h**3 * lengths * bending
        for d, t in zip(diameters, walls, strict=True)
    ]
    K, M = np.zeros((2, 2 * count + 2, 2 * count + 2))
    for i, element in enumerate(elements):
        K[2 * i : 2 * i + 4, 2 * i : 2 * i + 4] += element
        M[2 * i : 2 * i + 4, 2 * i : 2 * i + 4] += masses[i] * h / 420 * lengths * inertia
    M[-2, -2] += 3.5e5
    squares, shapes = scipy.linalg.eigh(K[2:, 2:], M[2:, 2:], subset_by_index=(0, 7))
    shapes = np.pad(shapes * np.sign(shapes[-2]), ((2, 0), (0, 0)))
    rows, nodes = {}, {}
    for i, z in enumerate(levels):
        if i:
            rows |= {f"{z:g}X": shapes[2 * i], f"{z:g}RY": shapes[2 * i + 1]}
            nodes[f"{z:g}"] = (0.0, 0.0, z)
    for i, z in enumerate(levels[:-1]):
        moment = -elements[i][1] @ shapes[2 * i : 2 * i + 4]
        rows[f"wall {z:g}"] = moment / (np.pi * diameters[i] ** 2 * walls[i] / 4)
        nodes[f"wall {z:g}"] = (0.0, 0.0, z)
        if not i:
            rows["mudline"], nodes["mudline"] = moment, (0.0, 0.0, z)
    write("turbine", np.sqrt(squares) / (2 * np.pi), [0.05] + [0.01] * 7, rows, nodes)


if __name__ == "__main__":
    bridge()
    turbine()
