"""What a calculator and its server say to each other, as pickles over a socket that they share."""

import pickle
import struct
from io import BytesIO
from typing import NamedTuple

from service.calculation.job import Reply
from service.lanes.orders import Event

LENGTH = struct.Struct("!Q")


class Ready(NamedTuple):
    """A calculator's first message."""

    process_id: int


class Ended(NamedTuple):
    """A calculator's last message, which the fork server sends for it."""

    exit_code: int


Message = Ready | Event | Reply | BaseException | Ended


def framed(message: Message) -> memoryview:
    """The pickle after its length, so that the server can wait for all of it without blocking."""
    frame = BytesIO()
    frame.seek(LENGTH.size)
    pickle.dump(message, frame, pickle.HIGHEST_PROTOCOL)
    LENGTH.pack_into(whole := frame.getbuffer(), 0, len(whole) - LENGTH.size)
    return whole
