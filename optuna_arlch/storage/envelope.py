"""Versioned, checksummed JSON, in pieces that fit every storage."""

import base64
import json
import zlib
from binascii import b2a_base64
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import numpy as np

from optuna_arlch.arrays import Floats

FORMAT = 3
_READABLE = (1, 2, 3)  # Later versions only add optional keys or drop some: one decoder reads all.
# The storage encodes each piece again, which can double it; MySQL holds 65,535 bytes.
_PIECE = 32_000
_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False)
_DOUBLE = np.dtype("<f8")

T = TypeVar("T")
Attrs = list[tuple[str, Any]]


class DamagedError(Exception):
    """A stored value is not what was written."""


def seal(key: str, body: Mapping[str, Any], **header: Any) -> Attrs:
    """The attributes to write, in order. Until the last is written, readers see nothing."""
    text = _ENCODER.encode(body)
    attrs: Attrs = []
    for start in range(_PIECE, len(text), _PIECE):
        attrs.append((f"{key}:{start // _PIECE}", text[start : start + _PIECE]))
    first = {
        "format": FORMAT,
        **header,
        "crc": zlib.crc32(text.encode()),
        "pieces": 1 + len(attrs),
        "json": text[:_PIECE],
    }
    return [*attrs, (key, first)]


def header_of(attrs: Mapping[str, Any], key: str) -> Mapping[str, Any] | None:
    if key not in attrs:
        return None
    header = attrs[key]
    version = header.get("format") if isinstance(header, Mapping) else None
    if isinstance(version, int) and version > FORMAT:
        raise ValueError(
            f"This study was written by a newer optuna-arlch, in format version {version}; this "
            f"one reads up to version {FORMAT}. Upgrade optuna-arlch to go on with it."
        )
    if version not in _READABLE:
        raise DamagedError("it has no valid header")
    return cast(Mapping[str, Any], header)


def unseal(attrs: Mapping[str, Any], key: str, decode: Callable[[Any], T]) -> T | None:
    """The decoded body, or None if there is none. Raises `DamagedError`."""
    header = header_of(attrs, key)
    if header is None:
        return None
    try:
        text = header["json"] + "".join(attrs[f"{key}:{i}"] for i in range(1, header["pieces"]))
        if zlib.crc32(text.encode()) != header["crc"]:
            raise ValueError("wrong checksum")
        return decode(json.loads(text))
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
    ) as e:
        raise DamagedError(repr(e)) from None


def pack(array: Floats) -> str:
    """Little-endian doubles in Base64: exact, and half the length of their digits."""
    return b2a_base64(np.asarray(array, _DOUBLE).tobytes(), newline=False).decode()


def unpack(text: str, *shape: int, finite: bool = True) -> Floats:
    array = np.frombuffer(base64.b64decode(text), _DOUBLE).astype(np.float64).reshape(shape)
    if finite and not np.isfinite(array).all():
        raise ValueError("a number is not finite")
    return array
