"""What the tests of a running IOC share."""

import socket
import subprocess
import sys
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import caproto as ca
import numpy as np

from girder_sim import Settings

PATIENCE = 60
IDEAL = Settings(ideal=True)
BRISK = {"motion": {"speed": 20.0, "ramp_time": 0.05, "brake_time": 0.02, "hold_time": 0.2}}
FAR = 1.4  # mm: three seconds away, so that a loaded machine still catches the girder on its way
NEAR = 0.003  # mm or mrad: a shared girder's position may have been taken from the potentiometers between steps
HOME = [0.0] * 5
MAJOR, INVALID = 2, 3


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return result


def parked(true):
    return not (true.moving() or any(true.released()) or any(true.energised()))


def under_way(true, start=HOME):
    until(lambda: np.abs(true.pose() - start).max() > 0.03)


@contextmanager
def once_under_way(rig, action):
    """Does something from another thread as soon as the girder has left its place."""
    start = rig.pose()
    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(lambda: (under_way(rig.sim.girder(), start), action()))
        yield
        done.result()


@contextmanager
def unmoved(rig):
    """Not one step is taken meanwhile."""
    true = rig.sim.girder()
    before = true.angles()
    true.mark()
    yield
    assert not true.moving()
    assert np.array_equal(true.angles(), before)
    assert np.abs(true.path()[:, 1:] - true.pose()).max(initial=0) < 1e-6


def girder_ioc(*arguments, **options):
    command = [sys.executable, "-m", "girder_ioc", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **options)


class Wire:
    """caproto's client protocol on a bare socket. It takes any name, and keeps each message in the order it came."""

    def __init__(self, rig, user="tester", host="bench", prefix=None):
        address = ("127.0.0.1", int(rig.env["EPICS_CA_SERVER_PORT"]))
        self.socket = socket.create_connection(address, PATIENCE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.prefix = rig.prefix if prefix is None else prefix
        self.received, self._channels, self._monitors = [], {}, {}
        self._answers = {}
        self._circuit = ca.VirtualCircuit(ca.CLIENT, address, priority=0)
        self.send(ca.VersionRequest(0, 13), ca.HostNameRequest(host), ca.ClientNameRequest(user))

    def send(self, *commands):
        self.socket.sendall(b"".join(self._circuit.send(*commands)))

    def receive_until(self, condition):
        while not condition():
            data = self.socket.recv(1 << 20)
            assert data, "the IOC closed the connection"
            for command in self._circuit.recv(data)[0]:
                self._circuit.process_command(command)
                self.received.append(command)
                if hasattr(command, "ioid"):
                    self._answers[command.ioid] = command

    def channel(self, name):
        if name not in self._channels:
            channel = self._channels[name] = ca.ClientChannel(self.prefix + name, self._circuit)
            self.send(channel.create())
            self.receive_until(lambda: channel.states[ca.CLIENT] is not ca.AWAIT_CREATE_CHAN_RESPONSE)
        return self._channels[name]

    def answer(self, request):
        self.receive_until(lambda: request.ioid in self._answers)
        return self._answers.pop(request.ioid)

    def read(self, name, data_type="time"):
        self.send(request := self.channel(name).read(data_type, data_count=0))
        return self.answer(request)

    def severity(self, name):
        return self.read(name).metadata.severity

    def start(self, name, value, notify=True):
        """Sends a put."""
        if isinstance(value, str):
            data, kind = np.array([value.encode()], "S40"), ca.ChannelType.STRING
        else:
            data, kind = np.atleast_1d(np.asarray(value, float)), ca.ChannelType.DOUBLE
        channel = self.channel(name)
        build = ca.WriteNotifyRequest if notify else ca.WriteRequest
        self.send(request := build(data, kind, len(data), channel.sid, self._circuit.new_ioid()))
        return request

    def put(self, name, value):
        """The name of the status with which the put completed."""
        return self.answer(self.start(name, value)).status.name

    def may_write(self, name):
        self.read(name)  # answered in turn, so any news of rights has come
        return ca.AccessRights.WRITE in self.channel(name).access_rights

    def watch(self, *names, mask=None):
        for name in names:
            self.send(request := self.channel(name).subscribe("time", data_count=0, mask=mask))
            self._monitors[request.subscriptionid] = name
        self.catch_up()

    def catch_up(self):
        self.read(next(iter(self._channels)))

    def events(self):
        """Since the last call: the name, first value and severity of each monitor event, and "done" for each put."""
        self.catch_up()
        received, self.received = self.received, []
        return [
            (self._monitors[each.subscriptionid], each.data[0], each.metadata.severity)
            if isinstance(each, ca.EventAddResponse)
            else "done"
            for each in received
            if isinstance(each, ca.EventAddResponse | ca.WriteNotifyResponse)
        ]

    def posted(self):
        """Since the last call: the values posted on each PV."""
        values = defaultdict(list)
        for event in self.events():
            if event != "done":
                values[event[0]].append(event[1])
        return values
