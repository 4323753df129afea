"""Which format a file has, by its first bytes. Its name may say otherwise."""

import re

from bayeslca.data.files.failures import protected
from bayeslca.errors import InputError

HEAD = 1024
"""How many bytes it takes to tell."""

_SIGNATURES = {
    "Excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb".{0,200}SPSS PORT FILE",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "Parquet": rb"PAR1[\x00-\x1f]",
    "gzip": rb"\x1f\x8b",
}
_FOREIGN = {
    "a PDF document": rb"%PDF-",
    "a web page or XML": rb"(?i:(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html[\s>]|table[\s>]))",
    "JSON": rb'\s*(\[\s*)?\{\s*"',
    "an R data file": rb"RD[XA][23]\n|X\n\x00\x00\x00",
    "a SAS file": rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}",
    "an Arrow file": rb"ARROW1\x00",
    "a NetCDF or HDF5 file, such as a saved fit": rb"\x89HDF|CDF[\x01\x02]",
    "a compressed archive": rb"BZh[1-9]1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd",
}


def format_of(head: bytes) -> str:
    """The name of a format that can be read. Whatever has no signature is ``"text"``."""
    if head[8:20] == b"ENCRYPTEDSAV":
        raise protected("SPSS")
    if head.startswith(b"PARE\x1c"):
        raise protected("Parquet")
    for name, signature in _FOREIGN.items():
        if re.match(signature, head):
            raise InputError(
                f"This is {name}. Save the table as CSV, Excel, SPSS, Stata or Parquet."
            )
    found = (name for name, own in _SIGNATURES.items() if re.match(own, head, re.DOTALL))
    return next(found, "text")
