"""SIGTERM and Ctrl-C end a command promptly, even inside a solver."""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

GRACE_SECONDS = 6
STOPS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def prompt_exit(owns_process: bool) -> Iterator[None]:
    # Lightning would end a terminated fit with status 0.
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    if owns_process:
        listener, sender = socket.socketpair()
        sender.setblocking(False)
        signal.set_wakeup_fd(sender.fileno())
        threading.Thread(target=_watch, args=(listener, sender), daemon=True).start()
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _watch(listener: socket.socket, sender: socket.socket) -> None:
    """No handler runs while compiled code does, and Python waits for its threads at exit.

    Every file is written whole or not at all, so leaving at any moment loses nothing.
    """
    with listener, sender:
        while (number := listener.recv(1)[0]) not in STOPS:
            pass
        time.sleep(GRACE_SECONDS)
        os._exit(128 + number)
