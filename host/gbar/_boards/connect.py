"""From the name of a board to an open one."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from gbar._boards import virtual
from gbar._boards.board import Board
from gbar._boards.c_server import CServer
from gbar._boards.emulator import EmulatorConnection
from gbar._boards.repl import NoRepl
from gbar._boards.serial_port import SerialConnection, only_port


def open_board(board: str = "virtual") -> Board:
    """Open "virtual", "rp2040:IMAGE.uf2", "auto", a port such as "COM3", or a pyserial URL."""
    if board == "virtual" and virtual.available():
        return Board(virtual.VirtualConnection())
    if board == "virtual":
        from gbar._boards.stand_in import StandIn

        return StandIn()
    if board.startswith("rp2040:"):
        return Board(EmulatorConnection(Path(board.removeprefix("rp2040:")).expanduser()))
    connection = SerialConnection(only_port() if board == "auto" else board)
    try:
        return Board(connection)
    except NoRepl:
        return CServer(connection)


@contextlib.contextmanager
def opened(board: Board | str) -> Iterator[Board]:
    """Open a named board for this block, or lend one that is open already."""
    with open_board(board) if isinstance(board, str) else contextlib.nullcontext(board) as ready:
        yield ready
