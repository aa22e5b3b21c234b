"""Turns the signals that end a job into a request to save and stop."""

import os
import signal
import threading
import time

SIGNALS = signal.SIGTERM, signal.SIGINT, signal.SIGUSR1
STOP = threading.Event()
IMPATIENCE_SECONDS = 2.0  # a launcher repeats a signal sooner than this, and a person later

received: dict[int, float] = {}  # when each signal first came


def listen() -> None:
    for number in SIGNALS:
        signal.signal(number, _handle)


def ignore() -> None:
    """For the program's end: Python drops its handlers as it exits, and a late signal would kill it."""
    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def _handle(number: int, _frame: object) -> None:
    first, now = not received, time.monotonic()
    if now - received.setdefault(number, now) > IMPATIENCE_SECONDS and number == signal.SIGINT:
        os._exit(128 + number)
    if first:  # the event has a lock, which a nested handler would wait on for ever
        STOP.set()
