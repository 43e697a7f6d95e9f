"""The processor time and peak memory of a command: `command VERB STUDY [OPTIONS]`."""

import timing  # isort: skip

import tempfile

import beside


def main(*words: str) -> None:
    print(timing.processor())
    with tempfile.TemporaryDirectory() as folder:
        beside.command(" ".join(words[:2]), *words, "-o", f"{folder}/result.h5")


if __name__ == "__main__":
    beside.run(main)
