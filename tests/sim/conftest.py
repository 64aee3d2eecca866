"""A simulated world in virtual time, with just enough of a host to talk to it."""

import struct

import pytest
import serial

from girder_ioc.site import parse_site
from girder_sim import Settings
from girder_sim.world import World


class Bench:
    def __init__(self, keys="", layout="lcls", drive="", adc="", **settings):
        text = f"""
            [[girders]]
            prefix = "G:"
            layout = "{layout}"
            drive = {{ port = "drive"{drive and ", "}{drive} }}
            adc = {{ port = "adc"{adc and ", "}{adc} }}
            {keys}
        """
        self.now = 100.0
        self.site = parse_site(text, "bench.toml")
        self.world = World(self.site, Settings(**settings))
        self.control = self.world.control(lambda: self.now)
        self.girder = self.control.girder()

    def wait(self, seconds):
        self.now += seconds

    def exchange(self, port, request):
        arrivals = self.world.bus(port).receive(request, self.now)
        self.now = arrivals[-1][0] if arrivals else self.now + 0.02
        return b"".join(data for _, data in arrivals)

    def serial(self, port):
        return VirtualSerial(self, port)

    @staticmethod
    def frame(opcode, kind=0, unit=0, value=0, address=1):
        body = struct.pack(">BBBBi", address, opcode, kind, unit, value)
        return body + bytes([sum(body) % 256])

    def tmcl(self, *fields):
        status, value = struct.unpack(">xxBxix", self.exchange("drive", self.frame(*fields)))
        assert status == 100
        return value

    def ready(self, axis=0, speed=16_000, acceleration=80_000):
        """Set a TMCL axis to 15 degrees a second with 0.2 s ramps, and release its brake."""
        for number, value in {140: 4, 4: speed, 5: acceleration, 17: acceleration, 7: 64}.items():
            self.tmcl(5, number, axis, value)
        self.tmcl(14, axis, 2, 1)
        self.wait(0.05)

    def move(self, degrees, axis=0):
        self.tmcl(4, 0, axis, round(degrees / 0.015 * 16))

    def counted(self, axis=0):
        return self.tmcl(6, 1, axis) * 0.015 / 16

    def mcode(self, *lines):
        return [self.exchange("drive", f"{line}\n".encode()) for line in lines][-1].decode().removesuffix("\r\n")

    def volts(self):
        reply = self.exchange("adc", bytes.fromhex("01 03 00 00 00 08 44 0C"))
        return [raw / 6553.5 for raw in struct.unpack(">3x8H2x", reply)]

    def pot_angle(self, cam=1):
        volts = self.volts()
        return 346 * volts[cam - 1] / volts[5] - 173


class VirtualSerial(serial.Serial):
    """A port for the vendors' clients that leads to the bench."""

    def __init__(self, bench, port):
        super().__init__()
        self.bench, self.name, self.waiting = bench, port, b""

    def write(self, data):
        self.waiting += self.bench.exchange(self.name, bytes(data))
        return len(data)

    def read(self, size=1):
        data, self.waiting = self.waiting[:size], self.waiting[size:]
        return data


@pytest.fixture
def make_bench():
    return Bench


@pytest.fixture
def bench():
    return Bench(ideal=True)
