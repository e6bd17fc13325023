"""Damage to a file's bytes, for hypothesis to choose from."""

from hypothesis import strategies as st

_PIECES = [
    b"",
    b"\0",
    b"\xff",
    b"\x7f",
    b"\x0e",
    b"\0\0\0\0",
    b"\xff\xff\xff\xff",
    b"-1",
    b"1e99",
    b"[]",
]
_place = st.integers(0, 400) | st.integers(0, 1 << 16) | st.integers(-64, -1)
_piece = st.sampled_from(_PIECES) | st.binary(max_size=4)
damages = st.lists(
    st.tuples(st.sampled_from(["change", "change", "insert", "cut"]), _place, _piece),
    min_size=1,
    max_size=3,
)


def damaged(content, changes):
    for how, place, piece in changes:
        at = place % max(1, len(content))
        rest = {"change": content[at + len(piece) :], "insert": content[at:], "cut": b""}[how]
        content = content[:at] + piece + rest
    return content
