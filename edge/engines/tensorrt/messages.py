"""What passes between the runtime and the worker: some words, then some bytes. Python 3.6."""

# ruff: noqa: UP006, UP035
import socket
import struct
from typing import Tuple

_LENGTHS = struct.Struct("<II")


def send(link: socket.socket, words: str, data: bytes = b"") -> None:
    text = words.encode(errors="replace")
    link.sendall(_LENGTHS.pack(len(text), len(data)) + text + data)


def receive(link: socket.socket) -> Tuple[str, bytearray]:
    """The next message. Raises EOFError when the other end has gone."""
    text_length, data_length = _LENGTHS.unpack(_read(link, _LENGTHS.size))
    message = _read(link, text_length + data_length)
    words = message[:text_length].decode()
    del message[:text_length]
    return words, message


def _read(link: socket.socket, length: int) -> bytearray:
    data = bytearray(length)
    unfilled = memoryview(data)
    while len(unfilled):
        received = link.recv_into(unfilled)
        if not received:
            raise EOFError
        unfilled = unfilled[received:]
    return data
