"""The linear problems that the benchmarks share."""

from dataclasses import replace

import numpy as np

import backforce as bf

STEEL = {"width": 0.0508, "height": 0.0254, "youngs_modulus": 210e9, "density": 7750}
TENTHS = [tenth / 10 for tenth in range(1, 11)]


def cantilever() -> bf.Problem:
    return bf.Problem(
        bf.beam(**STEEL, length=1.0, damping=0.025, modes=4, rotary_inertia=True),
        4000,
        [bf.Force("p", 0.9)],
        [bf.Sensor("a9", "acceleration", 0.9, 1e-2), bf.Sensor("d4", "displacement", 0.95, 1e-6)],
        [bf.Target("a11", "acceleration", 0.55)],
        [bf.Ambient(TENTHS, std=0.1)],
    )


def coloured_cantilever() -> bf.Problem:
    return replace(cantilever(), ambient=[bf.Ambient(TENTHS, psd=bf.Spectrum("2*w/(1+w)**2"))])


def many_modes(modes: int, sensors: int = 12) -> bf.Problem:
    """Modes from 5 to 200 Hz with random shapes, an ambient load on each, and one unknown force.

    One sensor in six measures displacement, and the rest acceleration.
    """
    shapes = np.random.default_rng(0).standard_normal((sensors + 1, modes)) / 10
    kinds = [
        ("displacement", 1e-6) if at % 6 == 2 else ("acceleration", 1e-2)
        for at in range(1, sensors + 1)
    ]
    return bf.Problem(
        bf.modal(np.linspace(5, 200, modes), shapes, 0.02),
        1000,
        [bf.Force("p", 1)],
        [bf.Sensor(f"s{at}", kind, at, std) for at, (kind, std) in enumerate(kinds, 1)],
        [bf.Target("a", "acceleration", sensors + 1)],
        [bf.Ambient("modes", std=0.1)],
    )
