"""Rainflow counting against the `rainflow` package, on a rough signal and on a smooth one."""

from timing import least_seconds, processor  # isort: skip

import numpy as np
import rainflow
import scipy.signal

import backforce as bf

SAMPLES, SLOPE = 1_000_000, 4


def compare(name: str, values: np.ndarray) -> None:
    listed = values.tolist()  # The package is fastest on a list, and is given one for free.

    def theirs() -> float:
        return sum(n * size**SLOPE for size, _, n, _, _ in rainflow.extract_cycles(listed))

    def ours() -> float:
        return bf.count_cycles(values, 1, bf.Fatigue(SLOPE)).weighted_sum

    def on_the_array() -> object:
        return rainflow.count_cycles(values)

    seconds = least_seconds({"ours": ours, "list": theirs, "array": on_the_array})
    print(
        f"{name}: {seconds['ours'] / SAMPLES * 1e9:.1f} ns a sample; "
        f"{seconds['array'] / seconds['ours']:.0f} x rainflow.count_cycles on the array, "
        f"{seconds['list'] / seconds['ours']:.0f} x rainflow.extract_cycles on a list; "
        f"the sums differ by {abs(ours() / theirs() - 1):.0e}"
    )


if __name__ == "__main__":
    print(processor())
    noise = np.random.default_rng(0).standard_normal(SAMPLES)
    compare("white noise", noise)
    compare(
        "low-passed noise", scipy.signal.sosfilt(scipy.signal.butter(4, 0.1, output="sos"), noise)
    )
