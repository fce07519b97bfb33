"""Stands in for the part of TRex's stateless API that bench/trex uses. It opens no socket."""
from __future__ import annotations

import os
import struct
from dataclasses import dataclass
from typing import Any, Iterator

# The frames a second that the made-up device under test can pass.
CAPACITY = int(os.environ.get("STANDIN_CAPACITY", 3_000_000))
GIGABITS = 10.0


class STLError(Exception):
    pass


@dataclass
class STLVmFlowVar:
    name: str
    init_value: int
    min_value: int
    max_value: int
    size: int
    op: str

    def value(self, turn: int) -> bytes:
        moved = self.init_value - self.min_value + {"inc": turn, "dec": -turn}[self.op]
        return (self.min_value + moved % (self.max_value - self.min_value + 1)).to_bytes(self.size, "big")


@dataclass
class STLVmWrFlowVar:
    fv_name: str
    pkt_offset: int


@dataclass
class STLVmFixIpv4:
    offset: int


@dataclass
class STLScVmRaw:
    list_of_commands: list[Any]


@dataclass
class STLPktBuilder:
    pkt_buffer: bytes
    vm: STLScVmRaw
    remove_fcs: bool


@dataclass
class STLTXCont:
    pps: float


@dataclass
class STLStream:
    packet: STLPktBuilder
    mode: STLTXCont

    def get_pkt_len(self) -> int:
        """Counts the FCS."""
        return len(self.packet.pkt_buffer) + 4

    def frames(self, count: int) -> Iterator[bytes]:
        """Runs the field engine."""
        for turn in range(count):
            frame, values = bytearray(self.packet.pkt_buffer), {}
            for command in self.packet.vm.list_of_commands:
                if isinstance(command, STLVmFlowVar):
                    values[command.name] = command.value(turn)
                elif isinstance(command, STLVmWrFlowVar):
                    value = values[command.fv_name]
                    frame[command.pkt_offset:command.pkt_offset + len(value)] = value
                else:
                    words = struct.unpack_from("!10H", frame, command.offset)
                    struct.pack_into("!H", frame, command.offset + 10, (words[5] - sum(words)) % 0xFFFF)
            yield bytes(frame)


class STLClient:
    def __init__(self, server: str) -> None:
        self.connected = False
        self.owned: list[int] = []
        self.loaded: list[int] = []
        self.streams: list[STLStream] = []
        self.sent = self.received = 0

    def need(self, ports: list[int], among: list[int]) -> None:
        if not self.connected or not set(ports) <= set(among):
            raise STLError(f"ports {ports} are not ready")

    def connect(self) -> None:
        self.connected = True

    def disconnect(self) -> None:
        self.connected = False

    def acquire(self, ports: list[int]) -> None:
        self.need(ports, [0, 1])
        self.owned = ports

    def remove_all_streams(self, ports: list[int]) -> None:
        self.need(ports, self.owned)

    def set_port_attr(self, ports: list[int], promiscuous: bool) -> None:
        self.need(ports, self.owned)

    def add_streams(self, streams: list[STLStream], ports: list[int]) -> None:
        self.need(ports, self.owned)
        self.loaded = ports if streams else []
        self.streams = streams

    def get_port_info(self, ports: list[int]) -> list[dict[str, float]]:
        self.need(ports, [0, 1])
        return [{"speed": GIGABITS} for _ in ports]

    def clear_stats(self) -> None:
        self.sent = self.received = 0

    def start(self, ports: list[int], mult: str, duration: float) -> None:
        self.need(ports, self.loaded)
        rate = float(mult[:-len("pps")])
        # As the server does, with its allowance for rounding.
        gigabits = sum(rate / len(self.streams) * (s.get_pkt_len() + 20) * 8 for s in self.streams) / 1e9
        if gigabits / GIGABITS > 1.0001:
            raise STLError(f"Expected L1 B/W: '{gigabits} Gbps' exceeds port line rate: '{GIGABITS} Gbps'")
        self.sent += int(rate * duration)
        self.received += int(min(rate, CAPACITY) * duration)

    def wait_on_traffic(self, ports: list[int]) -> None:
        self.need(ports, self.loaded)

    def get_stats(self) -> dict[int, dict[str, int]]:
        return {0: {"opackets": self.sent, "ipackets": 0}, 1: {"opackets": 0, "ipackets": self.received}}
