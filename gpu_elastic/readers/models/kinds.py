"""What a file looks like from its first bytes, whatever it is called."""

import re
from dataclasses import dataclass

from gpu_elastic.formats.text import File, opening


@dataclass(frozen=True)
class Kind:
    """``words`` describe a file in a message. ``form`` is the format that reads it, if any does."""

    words: str
    form: str | None = None


BINARY = Kind("binary data with no known header")
PROSE = Kind("text without lines of numbers")
_SIGNS = {
    rb"\x93NUMPY": Kind("a NumPy array", "npy"),
    rb"PK\x03\x04.{26}[^\0]{1,200}\.npy": Kind("a NumPy archive", "npz"),
    rb"MATLAB \d\.\d MAT-file": Kind("a MATLAB file", "matlab"),
    rb"\x89HDF\r\n": Kind("HDF5", "hdf5"),
    rb"CDF[\x01\x02\x05]": Kind("netCDF", "netcdf"),
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": Kind("a workbook or an archive"),
    rb"\x1f\x8b\x08|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": Kind("a compressed file, to be unpacked"),
    rb"\x0e\x03\x13\x01": Kind("HDF4"),
    rb"II[*+]\0|MM\0[*+]": Kind("a TIFF image"),
    rb"\x89PNG|\xff\xd8\xff[\xe0\xe1]|GIF8[79]a": Kind("a picture"),
    rb"%PDF-": Kind("a PDF document"),
    rb"\x80[\x04\x05]\x95": Kind("a Python pickle"),
    rb"DS(AA|BB|RB)": Kind("a Surfer grid"),
    rb"(?i)\s*ncols\s+\d+\s+nrows": Kind("an ESRI ASCII grid"),
    rb"# vtk DataFile": Kind("a VTK file"),
    rb"version https://git-lfs": Kind("a Git LFS pointer, whose data git lfs pull fetches"),
    rb"(?i)\s*<(!doctype|html|\?xml)": Kind("a web page or XML"),
    rb"(?=[\s -~]*\bn1=\d)[\s -~]*\bin=": Kind("an RSF header, whose in= names the raw binary"),
    # A first card in EBCDIC or ASCII, and a sample format at byte 3225.
    rb"[C\xc3].{3223}(\0[\x01-\x10]|[\x01-\x10]\0)": Kind("SEG-Y", "segy"),
}


def looks_like(file: File) -> Kind:
    head, text = opening(file)
    for sign, kind in _SIGNS.items():
        if re.match(sign, head, re.DOTALL):
            return kind
    if re.search(r"[\0-\x08\x0e-\x19\x1c-\x1f]", text) or not re.search(r"[\s,;]", text):
        return BINARY
    if re.search(r'(?im)^(?=[^\n]*\d)(?:[-+\u2212\d.,;|"ed\s]|nan?)+$', text.replace("\r", "\n")):
        return Kind("numbers in text", "text")
    return PROSE
