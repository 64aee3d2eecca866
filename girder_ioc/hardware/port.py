"""Blocking reads and writes on a port that pyserial opened. Only a line's own thread calls these."""

from __future__ import annotations

import os
import select
import socket
import time
from contextlib import suppress

import serial
from serial.urlhandler import protocol_socket

from .devices import Unreachable


class Port:
    """Opens on first use, and again after a failure."""

    def __init__(self, url: str, baud: int) -> None:
        self._url, self._baud = url, baud
        self._serial: serial.SerialBase | None = None
        self._descriptor: int | None = None
        self._poll = select.poll()

    now = staticmethod(time.monotonic)

    def _open(self) -> serial.SerialBase:
        if self._serial is None:
            # rfc2217 renegotiates on any change of time-out, so it gets one short one and `read` loops.
            port = self._serial = serial.serial_for_url(self._url, self._baud, timeout=0.002, exclusive=True)
            # pyserial's own read takes several system calls, each a wait for the interpreter lock, and its select()
            # fails past 1024 descriptors. Where there is a plain descriptor, use it.
            if type(port) in (serial.Serial, protocol_socket.Serial):
                self._descriptor = port.fileno()
                self._poll.register(self._descriptor, select.POLLIN)
            if isinstance(port, protocol_socket.Serial):
                with socket.socket(fileno=os.dup(port.fileno())) as twin:
                    twin.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            elif type(port) is serial.Serial:
                with suppress(ValueError, NotImplementedError):  # USB adapters otherwise hold each reply for 16 ms
                    port.set_low_latency_mode(True)
        return self._serial

    def write(self, data: bytes) -> None:
        try:
            port = self._open()
            if self._descriptor is None:
                port.write(data)
            elif os.write(self._descriptor, data) < len(data):
                raise OSError("it takes no more bytes")
        except Exception as error:  # pyserial's handlers raise many kinds, termios.error among them
            raise self._failed(error) from None

    def read(self, until: float) -> bytes:
        """Whatever has arrived, waiting for it no later than `until`."""
        try:
            port = self._open()
            if self._descriptor is None:
                data = port.read(port.in_waiting)  # type: ignore[attr-defined]
                while not data and self.now() < until:
                    data = port.read(1)
                return data
            if not self._poll.poll(max(0.0, until - self.now()) * 1000):
                return b""
            if data := os.read(self._descriptor, 4096):
                return data
            raise OSError("the other end has closed")
        except Exception as error:
            raise self._failed(error) from None

    def _failed(self, error: Exception) -> Unreachable:
        self.close()
        number = getattr(error, "errno", None)
        reason = "another program holds it" if "exclusively lock" in str(error) else number and os.strerror(number)
        return Unreachable(
            f"Port {self._url} cannot be used: {reason or error}. Check the adapter or terminal server; "
            "the IOC keeps trying"
        )

    def close(self) -> None:
        if self._descriptor is not None:
            self._poll.unregister(self._descriptor)
        port, self._serial, self._descriptor = self._serial, None, None
        if port is not None:
            with suppress(OSError):
                port.close()
