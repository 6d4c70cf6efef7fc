"""Addresses and sockets, for the outputs that use a network."""

from __future__ import annotations

import socket
from typing import Any

from edge.errors import InputError
from edge.outputs.base import Handover
from edge.spec import Spec, host_and_port


def remote_address(spec: Spec, address: str, default_port: int | None = None) -> tuple[str, int]:
    host, port = host_and_port(address, default_port)
    if port == 0:
        raise InputError(f"In {spec.text}, the port must be from 1 to 65535.")
    return host, port


def datagram_socket(host: str, port: int) -> tuple[socket.socket, Any]:
    """A UDP socket that never waits, and the address looked up once, so that no send does."""
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    except (socket.gaierror, UnicodeError) as error:
        raise InputError(f"No host is named {host!r}. Check the name, or give its IP.") from error
    # Where a name has both kinds of address, small receivers listen on IPv4 alone.
    family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    connection = socket.socket(family, socket.SOCK_DGRAM)
    connection.setblocking(False)
    return connection, address


def adopted_socket(handover: Handover) -> socket.socket:
    connection = socket.socket(fileno=handover.descriptor)
    connection.setblocking(False)
    return connection
