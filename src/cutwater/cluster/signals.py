"""Turns the signals that end a job into a request to save and stop."""

import os
import signal
import threading
import time

STOP = threading.Event()
IMPATIENCE_SECONDS = 2.0  # a launcher repeats a signal sooner than this, and a person later

received: dict[int, float] = {}  # when each signal first came


def listen() -> None:
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1):
        signal.signal(number, _handle)


def _handle(number: int, _frame: object) -> None:
    first, now = not received, time.monotonic()
    if now - received.setdefault(number, now) > IMPATIENCE_SECONDS and number == signal.SIGINT:
        os._exit(128 + number)
    if first:  # the event has a lock, which a nested handler would wait on for ever
        STOP.set()
