"""Opening an HDF5 file to read, on any file system."""

import errno
import io
from pathlib import Path
from typing import Any

# How file systems say that they have no locks. 524 is Linux's own ENOTSUPP, as on Cray's DVS.
NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524)


def read_hdf5(source: Path | io.BytesIO) -> Any:
    """Return an ``h5py.File`` open for reading, without a lock if the file system has none."""
    import h5py  # slow to import, and often not needed

    try:
        return h5py.File(source, "r")
    except OSError as error:
        if error.errno not in NO_LOCKS:
            raise
    return h5py.File(source, "r", locking=False)
