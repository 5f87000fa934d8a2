"""Pictures as addresses that a browser can show."""

import base64
import threading

MATPLOTLIB_LOCK = threading.Lock()
"""Held while a figure is made or drawn, because Matplotlib's fonts are shared between threads."""


def data_address(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()
