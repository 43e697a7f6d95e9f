"""Opening an HDF5 file to read it, whoever else has it open."""

from pathlib import Path

import h5py


def open_hdf5(path: Path) -> h5py.File:
    """Without a lock, which many clusters' disks lack. Close it soon, so that others can open it.

    HDF5 refuses a file that this process already has open under other settings, as a user's own
    h5py may, so those settings are tried in turn.
    """
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as failure:
        for locking in (None, "best-effort", True):
            for swmr in (False, True):
                try:
                    return h5py.File(path, "r", locking=locking, swmr=swmr)
                except OSError:
                    continue
        raise failure from None
