"""Ground motions in SAC and miniSEED files, through ObsPy."""

import io
import re
import warnings
from typing import Any

import numpy as np

from gpu_elastic import checks, limits
from gpu_elastic.errors import InputError, require
from gpu_elastic.formats import motion_units
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.motions.samples import MotionSamples
from gpu_elastic.formats.text import File, read_head

NAMES = {"SAC": "SAC", "SACXY": "SAC", "MSEED": "miniSEED"}
SAC_TEXT_HEADER = 30  # lines
_SUFFIXES = {".sac": "SAC", ".mseed": "MSEED", ".miniseed": "MSEED", ".ms": "MSEED"}
_SAC_QUANTITIES = {6: "displacement", 7: "velocity", 8: "acceleration"}  # by the header's idep
_COUNTS_ADVICE = ". If it is in counts, remove the instrument's response first, or give scale"
_SAC_UNITS_ADVICE = ". SAC's own are nm, nm/s and nm/s2, but many programs write others"


def format_of(file: File) -> str | None:
    """Return ObsPy's name for a file's format, or None.

    The content counts before the suffix, since such files may have any name.
    """
    head, text = read_head(file)
    if (re.match(rb"[\d \0]{6}[DRQM][ \0]", head) and b"\0" in head) or head.startswith(b"MS\x03"):
        return "MSEED"
    version = head[304:308]  # SAC's nvhdr, which is 6 or 7 in either byte order
    if version in (b"\6\0\0\0", b"\0\0\0\6", b"\7\0\0\0", b"\0\0\0\7"):
        return "SAC"
    if sum("-12345" in line for line in text.splitlines()[:22]) > 11:  # SAC's "undefined"
        return "SACXY"
    return _SUFFIXES.get(file.path.suffix.lower())


def read(keys: Keys, file_format: str) -> MotionSamples:
    """Read one trace from the SAC or miniSEED file that ``keys`` name."""
    file = keys.file()
    trace = _select_trace(keys, _read_stream(file, file_format))
    values = np.asarray(trace.data, float)
    interval = float(f"{trace.stats.delta:.7g}")
    if file_format == "MSEED":
        return MotionSamples(file.name, values, interval, remark=_COUNTS_ADVICE)
    header = trace.stats.sac
    if header.get("iftype", 1) != 1 or not header.get("leven", 1):
        raise InputError(f"{file.name} holds no evenly sampled time series")
    # `export` notes the units, and the factors that it applied.
    exported = header.get("kevnm") in ("gpu-elastic", "INCOMPLETE") and header.get("user4") == 1
    unit = motion_units.find(header.get("kuser0", "")) if exported else None
    quantity = _SAC_QUANTITIES.get(header.get("idep"))
    remark = _SAC_UNITS_ADVICE if quantity else _COUNTS_ADVICE
    return MotionSamples(file.name, values, interval, unit, quantity, remark)


def _read_stream(file: File, file_format: str) -> Any:
    """Return a file's ObsPy stream. A damaged file is refused."""
    title = NAMES[file_format]
    obspy = require("obspy", "obspy", f"reading {title}")
    file.size(limits.TEXT_FILE_BYTES)
    with file.parsing(title), warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        options = {"round_sampling_interval": False} if file_format == "SAC" else {}
        content = file.path.read_bytes()  # ObsPy would take a name for a pattern or an address
        if file_format == "SACXY":  # ObsPy fails on a last line that is not full
            *header, numbers = content.split(b"\n", SAC_TEXT_HEADER)
            content = b"\n".join(header + numbers.split())
        stream = obspy.read(io.BytesIO(content), file_format, **options)
        for remark in remarks:  # a damaged miniSEED file is read in part, with only a warning
            if re.search("end of file|skip|corrupt|integrity", str(remark.message), re.I):
                raise ValueError(remark.message)
        if file_format == "MSEED":
            lengths = [trace.stats.mseed.record_length for trace in stream]
            if lengths and file.path.stat().st_size % min(lengths):
                raise ValueError("its last record is cut short")
    return stream


def _select_trace(keys: Keys, stream: Any) -> Any:
    """Return the one trace that the key ``channel`` names: by its id, its end, or its station."""
    name = keys["file"]
    channel = keys.text("channel", "").upper()
    codes = sorted({trace.id for trace in stream})
    matches = [c for c in codes if c.upper().endswith(channel) or channel in c.upper().split(".")]
    if len(matches) != 1:
        listing = ", ".join(codes[:12])
        if len(codes) > 12:
            listing += ", ..."
        message = f"{name} holds {listing}. Give channel, to choose one of them"
        if channel:
            message = f"channel = {checks.shown(keys['channel'])} fits {len(matches)}: {message}"
        raise InputError(message)
    (code,) = matches
    segments = type(stream)([trace for trace in stream if trace.id == code])
    with keys.file().parsing("one trace"):
        segments.merge(-1)  # joins those that meet, or that agree where they overlap
    if len(segments) > 1:
        first = min(segments, key=lambda trace: trace.stats.starttime).stats
        raise InputError(
            f"{name} has a gap or an overlap in {code}, {first.endtime - first.starttime:g} s "
            "after its start. Fill or cut it first"
        )
    return segments[0]
