"""Sparkplug B payloads from an independent encoder (see sparkplug_vectors.js)."""

import json
from pathlib import Path

VECTORS = {
    name: bytes.fromhex(text)
    for name, text in json.loads(Path(__file__).with_name("sparkplug_vectors.json").read_text()).items()
}


def payload(name, seq=None):
    """The vectors have no sequence number; it is field 3, and may follow the rest."""
    if seq is None:
        return VECTORS[name]
    return VECTORS[name] + bytes([0x18, seq] if seq < 128 else [0x18, seq, 1])
