"""Bootstrap results on disk: a zip archive of one JSON header and NumPy arrays, with no pickle."""

import json
import math
import os
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from qrlib.corrections.correction import Correction
from qrlib.corrections.leverage import ClusterMoments
from qrlib.messages import Diagnostic
from qrlib.questions.model_info import ModelInfo
from qrlib.results.draw_record import Record
from qrlib.results.methods import from_draws
from qrlib.results.uncertainty import Drawn
from qrlib.solver.memory import require_bytes

FORMAT = "qrlib-bootstrap"
VERSION = 3
# The header's fields that came after version 1. In an older file they take their defaults.
SINCE = dict.fromkeys(["crossed", "groups", "pseudo_r2", "doubts", "effective_clusters"], 2)
SINCE |= dict.fromkeys(["meanings", "levels", "effect_variables", "split"], 3)
HEADER = "header.json"
# The arrays of each folder, with their axes: m draws, q quantiles, t terms, w ways of clustering,
# o overlaps between those, 2, and j, any number of pools.
ARRAYS = {
    "": {"params": "qt", "analytic": "qtqt", "draws": "mqt", "diverged": "mq", "runaway": "mqt"},
    "support/": {
        "axes": "tt",
        "between": "wtt",
        "pools": "wj2tt",
        "by_term": "wt22",
        "followed": "w2tt",
        "products": "w2qq",
    },
    "correction/": {
        "products": "w2qq",
        "squares": "wqtqt",
        "overlap": "oqtqt",
        "factors": "q",
        "lone": "tt",
        "reach": "",
        "strata": "m",
    },
}
TYPES = {"diverged": "|b1", "runaway": "|b1", "strata": "<i8"}  # the others are "<f8"
# The memory that a byte takes once it is loaded and summarised: of an array, and of the header.
COPIES, PARSED = 4, 30
# What zipfile, json and numpy raise on reading bytes that are not what they should be.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    TokenError,
    EOFError,
    OSError,
    KeyError,
    RuntimeError,
    TypeError,
    ValueError,
)


def write(result: Drawn, path: str | os.PathLike[str]) -> None:
    """Write beside `path`, then rename: a reader sees the old file or the new one, never a part."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot save to {path}: the folder {target.parent} does not exist."
        )
    if target.is_dir():
        raise IsADirectoryError(f"Cannot save to {path}: it is a folder. Give a file name.")
    values = vars(result.record) | {"params": result.params, "analytic": result.analytic}
    parts = {"support/": result.moments, "correction/": values.pop("correction")}
    folders = {"": values} | {
        folder: {name: getattr(part, name) for name in ARRAYS[folder]}
        for folder, part in parts.items()
        if part
    }
    header = {
        "format": FORMAT,
        "version": VERSION,
        "reps": len(result.record.draws),
        "model": _plain_model(result.info),
        "bootstrap": {name: value for name, value in values.items() if name not in ARRAYS[""]},
    }
    temporary = target.with_name(f".qrlib-{secrets.token_hex(8)}.tmp")
    try:
        with temporary.open("xb") as file:
            if target.exists():  # before anything is written, so that a private file stays so
                shutil.copymode(target, temporary)
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(
                    _member(HEADER), json.dumps(header, indent=1, default=np.generic.item)
                )
                for folder, name in ((f, n) for f in folders for n in ARRAYS[f]):
                    array = np.asarray(folders[folder][name], TYPES.get(name, "<f8"), order="C")
                    with archive.open(_member(f"{folder}{name}.npy"), "w", force_zip64=True) as to:
                        np.lib.format.write_array(to, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> Drawn:
    """Read a file of this format version or an earlier one."""
    foreign = ValueError(f"{path} is not a saved qrlib result; boot.save(path) writes those.")
    with Path(path).expanduser().open("rb") as file:
        if file.read(2) != b"PK":
            raise foreign
        with _blaming_damage(path):
            archive = zipfile.ZipFile(file)
        if HEADER not in archive.namelist():
            raise foreign
        needed = sum(
            m.file_size * (PARSED if m.filename == HEADER else COPIES) for m in archive.filelist
        )
        require_bytes(needed, f"{path} is too large: unpacked, it", "Open it on a larger machine.")
        with _blaming_damage(path):
            with archive.open(HEADER) as stream:
                header = json.loads(stream.read(archive.getinfo(HEADER).file_size))
            ours = isinstance(header, dict) and header.get("format") == FORMAT
            if ours and header["version"] <= VERSION:
                return _read(archive, header)
    if not ours:
        raise foreign
    raise ValueError(
        f"{path} has format version {header['version']}, from a newer qrlib; this one reads up to "
        f"version {VERSION}. Upgrade qrlib."
    )


def _member(name: str) -> zipfile.ZipInfo:
    """An entry with a fixed date, so that equal results give equal files."""
    member = zipfile.ZipInfo(name)
    member.compress_type = zipfile.ZIP_DEFLATED
    member.external_attr = 0o644 << 16
    return member


@contextmanager
def _blaming_damage(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(
            f"{path} is truncated or damaged ({cause}). Copy or save it again."
        ) from None


def _read(archive: zipfile.ZipFile, header: dict[str, Any]) -> Drawn:
    info = _model(_section(header, "model", ModelInfo))
    settings = _section(header, "bootstrap", Record)
    ways = 2 if info.crossed else 1
    sizes = {"m": header["reps"], "q": len(info.quantiles), "t": len(info.terms)}
    sizes |= {"w": ways, "o": ways - 1, "2": 2}
    # The folders came with the terms' meanings. An older result that was saved again has neither.
    is_new = bool(info.meanings)
    implied = [True, is_new, is_new and settings["scheme"] == "small-sample"]
    arrays, moments, correction = (
        {name: _array(archive, folder, name, sizes) for name in ARRAYS[folder] if is_implied}
        for folder, is_implied in zip(ARRAYS, implied, strict=True)
    )
    params, analytic = arrays.pop("params"), partial(np.asarray, arrays.pop("analytic"))
    record = Record(
        **arrays, **settings, correction=Correction(**correction) if correction else None
    )
    pools = partial(np.asarray, moments.pop("pools", None))
    saved = ClusterMoments(**moments, make_pools=pools) if moments else None
    return from_draws(info, params, saved, record, analytic)


def _array(archive: zipfile.ZipFile, folder: str, name: str, sizes: dict[str, int]) -> Any:
    """A member, whose own account of its size is checked before any memory is taken."""
    member, axes = archive.NameToInfo[f"{folder}{name}.npy"], ARRAYS[folder][name]
    with archive.open(member) as stream:
        np.lib.format.read_magic(stream)
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        expected = tuple(sizes.get(axis, size) for axis, size in zip(axes, shape, strict=False))
        size = stream.tell() + math.prod(shape) * dtype.itemsize
        is_typed = dtype == TYPES.get(name, "<f8") and len(shape) == len(axes)
        if not is_typed or shape != expected or size != member.file_size:
            raise ValueError(f"{member.filename} does not match the header")
        stream.seek(0)
        # Reading to the end checks the checksum. The copy owns its memory, to be made read-only.
        return np.lib.format.read_array(stream, allow_pickle=False).copy()


def _plain_model(info: ModelInfo) -> dict[str, Any]:
    """In a file, the diagnostics are "doubts": each a text, and its cells' places."""
    plain = asdict(info)
    found = plain.pop("diagnostics")
    return plain | {"doubts": [(str(own), np.flatnonzero(own.cells).tolist()) for own in found]}


def _model(plain: dict[str, Any]) -> ModelInfo:
    shape = len(plain["quantiles"]), len(plain["terms"])
    places = np.arange(math.prod(shape)).reshape(shape)
    found = [Diagnostic(np.isin(places, at), text) for text, at in plain.pop("doubts", ())]
    return ModelInfo(**plain, diagnostics=tuple(found))


def _section(header: dict[str, Any], name: str, kind: type) -> dict[str, Any]:
    """The fields of `kind` that a header of its version must have. A lost one is a KeyError."""
    if not isinstance(header[name], dict):
        raise KeyError(name)
    keys = [{"diagnostics": "doubts"}.get(field.name, field.name) for field in fields(kind)]
    keys = [key for key in keys if key not in ARRAYS[""] and key != "correction"]
    return {
        key: _tuples(header[name][key]) for key in keys if SINCE.get(key, 1) <= header["version"]
    }


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
