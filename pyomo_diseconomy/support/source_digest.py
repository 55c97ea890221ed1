"""What tells this code from any other release or checkout, which may share its version."""

import hashlib
import uuid
from functools import cache
from pathlib import Path

import numpy as np


@cache
def code_digest() -> str:
    """Of the package's source and numpy's version. Without the source, no other process is the same code."""
    return hashlib.sha256(f"{np.__version__} {source_digest() or uuid.uuid4()}".encode()).hexdigest()


@cache
def source_digest() -> str:
    """Of the package's source, the same on every platform; empty if that cannot be read."""
    try:
        sources = [path.read_bytes() for path in Path(__file__).parents[1].rglob("[a-z_]*.py")]
    except OSError:
        return ""
    texts = sorted(source.replace(b"\r\n", b"\n") for source in sources)
    return hashlib.sha256(b"\0".join(texts)).hexdigest() if texts else ""
