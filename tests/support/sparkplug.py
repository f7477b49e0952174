"""Sparkplug B payloads from an independent encoder (see sparkplug_vectors.js)."""

import json
from pathlib import Path

VECTORS = {
    name: bytes.fromhex(text)
    for name, text in json.loads(Path(__file__).with_name("sparkplug_vectors.json").read_text()).items()
}


def payload(name, seq=None, at=None):
    """The sequence number is field 3 and the time field 1. Either may follow the rest, and the last one counts."""
    fields = ((0x18, seq), (0x08, None if at is None else round(1000 * at)))
    return VECTORS[name] + b"".join(bytes([tag]) + _varint(value) for tag, value in fields if value is not None)


def _varint(number):
    return bytes([number]) if number < 128 else bytes([128 | number & 127]) + _varint(number >> 7)
