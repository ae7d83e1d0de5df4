"""Write R objects byte by byte, so that a test's file can hold whatever R and haven write.

The format is R's big-endian serialisation, version 2. Each object starts with an integer that holds its type and flags.
"""

import struct

# These are R's numbers for its types.
SYMBOL = 1
PAIRLIST = 2
CHARACTERS = 9
LOGICAL = 10
INTEGER = 13
REAL = 14
STRING = 16
LIST = 19
END_OF_PAIRLIST = 254

# These flags are added to a type.
HAS_CLASS = 1 << 8
HAS_ATTRIBUTES = 1 << 9
HAS_NAME = 1 << 10
IS_UTF8 = 8 << 12

NA_INTEGER = -(2**31)
NA_REAL = struct.unpack(">d", bytes.fromhex("7ff00000000007a2"))[0]


def integers(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def double(number):
    return struct.pack(">d", number)


def characters(text):
    """Return one string. None is NA, and bytes make a string that declares no encoding."""
    if text is None:
        return integers(CHARACTERS, -1)
    if isinstance(text, bytes):
        return integers(CHARACTERS, len(text)) + text
    content = text.encode()
    return integers(CHARACTERS | IS_UTF8, len(content)) + content


def pairlist(entries):
    """Return named objects as the linked list in which R stores attributes and workspaces."""
    content = b""
    for name, value in entries.items():
        content += integers(PAIRLIST | HAS_NAME, SYMBOL) + characters(name) + value
    return content + integers(END_OF_PAIRLIST)


def vector(r_type, items, classes=(), **attributes):
    """Return a vector of this type. The items of a list, and all attributes, are objects that are already bytes."""
    flags = 0
    if classes:
        flags |= HAS_CLASS
        attributes["class"] = vector(STRING, classes)
    if attributes:
        flags |= HAS_ATTRIBUTES

    packers = {LOGICAL: integers, INTEGER: integers, REAL: double, STRING: characters, LIST: bytes}
    pack = packers[r_type]
    content = integers(r_type | flags, len(items))
    content += b"".join(pack(item) for item in items)
    if attributes:
        content += pairlist(attributes)
    return content


def tibble(**columns):
    names = vector(STRING, list(columns))
    return vector(LIST, list(columns.values()), ["tbl_df", "tbl", "data.frame"], names=names)


def workspace(**objects):
    """Return the uncompressed content of a workspace that holds these objects."""
    # These are the format's version, the version of R that wrote it, and the oldest that can read it.
    versions = integers(2, 0x40300, 0x20300)
    return b"RDX2\nX\n" + versions + pairlist(objects)
