"""The modem protocol's decoder, on whatever a serial line might bring."""

from hypothesis import given
from hypothesis import strategies as st

from hil_drivers.uart.protocol import Decoder, Message
from tests.damage import damaged, damages

_octets = st.lists(st.sampled_from(b"\xc0\xdb\xdc\xdd") | st.integers(0, 255), max_size=40).map(
    bytes
)
_messages = st.builds(Message, st.integers(0, 0xFFFF), st.integers(0, 255), _octets)


@given(st.lists(st.tuples(_octets, _messages), max_size=5), st.integers(1, 50))
def test_messages_survive_noise_between_them_in_pieces_of_any_size(parts, size):
    line, decoder = b"".join(noise + message.encode() for noise, message in parts), Decoder()
    heard = [m for at in range(0, len(line), size) for m in decoder.feed(line[at : at + size])]
    assert heard == [message for _, message in parts]


@given(_messages, damages, _messages)
def test_damage_never_gives_another_message_nor_loses_the_next(first, changes, second):
    heard = Decoder().feed(damaged(first.encode(), changes) + second.encode())
    assert heard in ([second], [first, second])
