"""Tells a file's format from how it begins, so that a foreign one is named."""

import re

from .text import Text

POSES = "a pose graph in the g2o or TORO format"
MATRIX_MARKET = "a Matrix Market file"
PAJEK = "a Pajek network"
NUMBERS = "an edge list or an SDPA file"

_BINARY = {
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"BZh": "compressed with bzip2; unpack it first",
    b"\xfd7zXZ": "compressed with xz; unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it first",
    b"PK\x03\x04": "a zip archive, such as an .npz or .xlsx file",
    b"\x93NUMPY": "a NumPy array",
    b"MATLAB": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF document",
}
_COMMENTS = r"(?:\s*(?:[#%*!\"]|//)[^\r\n]*[\r\n])*+\s*"
_TEXT = {
    r"%+\s*MatrixMarket": MATRIX_MARKET,
    r"\*(?:Vertices|Network)\b": PAJEK,
    r"<(?s:.*)<graphml": "a GraphML file",
    r"<(?:!DOCTYPE html|html)": "a web page; the download may have failed",
    r"<": "an XML file",
    r"(?:[\[{]\s*)+\"": "a JSON file",
    r"version https://git-lfs": "a Git LFS pointer, and not the data",
    r"(?:Creator.*\s*)?graph\s*\[": "a GML graph",
    _COMMENTS + r"(?:strict\s+)?(?:di)?graph\b[^{]*\{": "a Graphviz graph",
    r"(?:c\b.*\s*)*+p\s+[a-z]+\s+\d|c\s": "a DIMACS file",
    r"NAME\s*:": "a TSPLIB file",
    _COMMENTS + r"(?:VERTEX|EDGE|PARAMS_|FIX\b|ODOMETRY)": POSES,
    _COMMENTS + r"[({\[]?[+-]?\d": NUMBERS,
}


def kind_of(text: Text) -> str | None:
    for start, kind in _BINARY.items():
        if text.first_bytes.startswith(start):
            raise text.error(f"this is not a text file: it is {kind}.")
    matches = (kind for start, kind in _TEXT.items() if re.match(start, text.head, re.IGNORECASE))
    return next(matches, None)
