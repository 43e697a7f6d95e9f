"""The saved state of a command's campaigns, as a group of an HDF5 file.

The group is the whole content of a checkpoint file, and is also kept in the finished result, from
which a later run can extend the campaigns. It has one sub-group for each campaign, in the order in
which the command ran them.
"""

import io
import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, unquote

import h5py
import numpy as np

from backforce.errors import InputError
from backforce.parallel.monitor import State
from backforce.results.atomic import write_atomically

FORMAT_VERSION = 1
GROUP = "checkpoint"


@dataclass(frozen=True)
class SavedCampaign:
    """`fingerprint` holds, as text by name, everything that must be the same to go on."""

    fingerprint: Mapping[str, str]
    state: State


def checkpoint_path(result: Path) -> Path:
    """Where an unfinished run keeps its progress."""
    return result.with_name(f"{result.name}.checkpoint")


def write_campaigns(file: h5py.File, campaigns: Sequence[SavedCampaign]) -> None:
    group = file.create_group(GROUP)
    group.attrs["format_version"] = FORMAT_VERSION
    group.attrs["description"] = "The internal state from which --resume goes on"
    for number, campaign in enumerate(campaigns):
        member = group.create_group(str(number))
        member.attrs["fingerprint"] = json.dumps(dict(campaign.fingerprint))
        member.attrs["checksum"] = _checksum(campaign.state)
        for name, values in campaign.state.items():
            member.create_dataset(_escaped(name), data=values)


def save_checkpoint(path: Path, campaigns: Sequence[SavedCampaign], forced: bool = False) -> None:
    """`forced` records that the run may replace a result that is not its own."""
    # Built in memory: that is one write to a shared file system, and a full disk fails cleanly.
    image = io.BytesIO()
    with h5py.File(image, "w", libver=("v110", "v110")) as file:  # This layout has checksums.
        write_campaigns(file, campaigns)
        file[GROUP].attrs["forced"] = forced
    write_atomically(path, image.getvalue(), replace=True)


def load_campaigns(path: Path) -> list[SavedCampaign]:
    """The campaigns in a checkpoint or a result."""
    afresh = "start afresh with --force and without --resume"
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            if GROUP not in file:
                raise InputError(f"{path} holds no campaign to resume; {afresh}")
            group = file[GROUP]
            if (version := group.attrs["format_version"]) != FORMAT_VERSION:
                raise InputError(
                    f"{path} has checkpoint format {version}, and this backforce reads format "
                    f"{FORMAT_VERSION}; resume with the version that wrote it, or {afresh}"
                )
            return [_read_campaign(group[str(number)]) for number in range(len(group))]
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"cannot resume from {path}, which is damaged ({error}); {afresh}"
        ) from None


def was_forced(path: Path) -> bool:
    """Of a checkpoint that `load_campaigns` has accepted."""
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        return bool(file[GROUP].attrs.get("forced", False))


def _read_campaign(member: h5py.Group) -> SavedCampaign:
    state = {unquote(name): np.asarray(dataset[()]) for name, dataset in member.items()}
    if member.attrs["checksum"] != _checksum(state):
        raise ValueError("its numbers do not match their checksum")
    return SavedCampaign(json.loads(member.attrs["fingerprint"]), state)


def _escaped(name: str) -> str:
    return quote(name, safe=" ")


def _checksum(state: State) -> int:
    checksum = 0
    for name in sorted(state):
        checksum = zlib.crc32(np.ascontiguousarray(state[name]).tobytes(), checksum)
    return checksum
