"""Recognising a file's type from its first bytes, whatever its name."""

import re
from dataclasses import dataclass

from gpu_elastic.formats.text import File, read_head


@dataclass(frozen=True)
class FileType:
    """A type of file that can be recognised.

    Attributes:
        description: how messages describe it.
        format: the value of the key ``format`` that reads it, or None if it cannot be read.
    """

    description: str
    format: str | None = None


BINARY = FileType("binary data with no known header")
PROSE = FileType("text without lines of numbers")
_SIGNATURES = {
    rb"\x93NUMPY": FileType("a NumPy array", "npy"),
    rb"PK\x03\x04.{26}[^\0]{1,200}\.npy": FileType("a NumPy archive", "npz"),
    rb"MATLAB \d\.\d MAT-file": FileType("a MATLAB file", "matlab"),
    rb"\x89HDF\r\n": FileType("HDF5", "hdf5"),
    rb"CDF[\x01\x02\x05]": FileType("netCDF", "netcdf"),
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": FileType("a workbook or an archive"),
    rb"\x1f\x8b\x08|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": FileType(
        "a compressed file, to be unpacked"
    ),
    rb"\x0e\x03\x13\x01": FileType("HDF4"),
    rb"II[*+]\0|MM\0[*+]": FileType("a TIFF image"),
    rb"\x89PNG|\xff\xd8\xff[\xe0\xe1]|GIF8[79]a": FileType("a picture"),
    rb"%PDF-": FileType("a PDF document"),
    rb"\x80[\x04\x05]\x95": FileType("a Python pickle"),
    rb"DS(AA|BB|RB)": FileType("a Surfer grid"),
    rb"(?i)\s*ncols\s+\d+\s+nrows": FileType("an ESRI ASCII grid"),
    rb"# vtk DataFile": FileType("a VTK file"),
    rb"version https://git-lfs": FileType("a Git LFS pointer, whose data git lfs pull fetches"),
    rb"(?i)\s*<(!doctype|html|\?xml)": FileType("a web page or XML"),
    rb"(?=[\s -~]*\bn1=\d)[\s -~]*\bin=": FileType("an RSF header, whose in= names the raw binary"),
    # A first card in EBCDIC or ASCII, and a sample format at byte 3225.
    rb"[C\xc3].{3223}(\0[\x01-\x10]|[\x01-\x10]\0)": FileType("SEG-Y", "segy"),
}


def detect_type(file: File) -> FileType:
    """Return a file's type by its signature, else by whether it is binary, numbers or prose."""
    head, text = read_head(file)
    for signature, file_type in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return file_type
    if re.search(r"[\0-\x08\x0e-\x19\x1c-\x1f]", text) or not re.search(r"[\s,;]", text):
        return BINARY
    if re.search(r'(?im)^(?=[^\n]*\d)(?:[-+\u2212\d.,;|"ed\s]|nan?)+$', text.replace("\r", "\n")):
        return FileType("numbers in text", "text")
    return PROSE
