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
from gpu_elastic.formats.motions.samples import Samples
from gpu_elastic.formats.text import File, opening

NAMES = {"SAC": "SAC", "SACXY": "SAC", "MSEED": "miniSEED"}
TEXT_HEADER = 30  # lines
_SUFFIXES = {".sac": "SAC", ".mseed": "MSEED", ".miniseed": "MSEED", ".ms": "MSEED"}
_IDEP = {6: "displacement", 7: "velocity", 8: "acceleration"}
_COUNTS = ". If it is in counts, remove the instrument's response first, or give scale"
_NOT_SI = ". SAC's own are nm, nm/s and nm/s2, but many programs write others"


def format_of(file: File) -> str | None:
    """ObsPy's name for it. The content comes first, since such files have any name."""
    head, text = opening(file)
    if (re.match(rb"[\d \0]{6}[DRQM][ \0]", head) and b"\0" in head) or head.startswith(b"MS\x03"):
        return "MSEED"
    version = head[304:308]
    if version in (b"\6\0\0\0", b"\0\0\0\6", b"\7\0\0\0", b"\0\0\0\7"):
        return "SAC"
    if sum("-12345" in line for line in text.splitlines()[:22]) > 11:  # its mark for "undefined"
        return "SACXY"
    return _SUFFIXES.get(file.path.suffix.lower())


def read(keys: Keys, form: str) -> Samples:
    file = keys.file()
    obspy = require("obspy", "obspy", f"reading {NAMES[form]}")
    file.size(limits.TEXT_FILE_BYTES)
    with file.parsing(NAMES[form]), warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        # As bytes, since ObsPy takes a name for a pattern or an address.
        options = {"round_sampling_interval": False} if form == "SAC" else {}
        content = file.path.read_bytes()
        if form == "SACXY":  # ObsPy fails on a last line that is not full
            *head, rest = content.split(b"\n", TEXT_HEADER)
            content = b"\n".join(head + rest.split())
        stream = obspy.read(io.BytesIO(content), form, **options)
        for remark in remarks:  # a damaged miniSEED file is read in part, with only a warning
            if re.search("end of file|skip|corrupt|integrity", str(remark.message), re.I):
                raise ValueError(remark.message)
        sizes = [t.stats.mseed.record_length for t in stream if form == "MSEED"]
        if sizes and file.path.stat().st_size % min(sizes):
            raise ValueError("its last record is cut short")
    trace = _chosen(keys, stream)
    values, interval = np.asarray(trace.data, float), float(f"{trace.stats.delta:.7g}")
    if form == "MSEED":
        return Samples(file.name, values, interval, remark=_COUNTS)
    header = trace.stats.sac
    if header.get("iftype", 1) != 1 or not header.get("leven", 1):
        raise InputError(f"{file.name} holds no evenly sampled time series")
    # `export` notes the units, and the factors that it applied.
    ours = header.get("kevnm") in ("gpu-elastic", "INCOMPLETE") and header.get("user4") == 1
    unit = motion_units.find(header.get("kuser0", "")) if ours else None
    quantity = _IDEP.get(header.get("idep"))
    return Samples(file.name, values, interval, unit, quantity, _NOT_SI if quantity else _COUNTS)


def _chosen(keys: Keys, stream: Any) -> Any:
    """The one trace that ``channel`` names: by its whole code, its end, or its station."""
    name, wanted = keys["file"], keys.text("channel", "").upper()
    codes = sorted({trace.id for trace in stream})
    found = [c for c in codes if c.upper().endswith(wanted) or wanted in c.upper().split(".")]
    if len(found) != 1:
        listed = ", ".join(codes[:12]) + ", ..." * (len(codes) > 12)
        given = f"channel = {checks.shown(keys.get('channel'))} fits {len(found)}: " * bool(wanted)
        raise InputError(f"{given}{name} holds {listed}. Give channel, to choose one of them")
    parts = stream.__class__([trace for trace in stream if trace.id == found[0]])
    with keys.file().parsing("one trace"):
        parts.merge(-1)  # joins pieces that meet, or that agree where they overlap
    if len(parts) > 1:
        first = min(parts, key=lambda trace: trace.stats.starttime).stats
        raise InputError(
            f"{name} has a gap or an overlap in {found[0]}, {first.endtime - first.starttime:g} s "
            "after its start. Fill or cut it first"
        )
    return parts[0]
