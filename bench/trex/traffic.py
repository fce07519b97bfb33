"""TRex stateless profiles: each protocol, their mix, and a flood of new flows.

    start -f traffic.py -m 10mpps -t kind=spud,flows=4096,size=60

Even ports send what clients do, and odd ports their servers' replies.
"""
from __future__ import annotations  # for Python 3.8

import argparse
import hmac
import ipaddress
import struct
from typing import Any, Sequence

from trex.stl.api import STLPktBuilder, STLScVmRaw, STLStream, STLTXCont, STLVmFixIpv4, STLVmFlowVar, STLVmWrFlowVar

SERVER_PORTS = {
    "magic": 7001, "plus": 1403, "spud": 1402, "umtp": 9000,
    "options-draft-03": 7002, "options-rfc9868": 7003, "udp": 7004,
}
KINDS = [*SERVER_PORTS, "mix", "flood"]
# The ranges for benchmarks of RFC 2544 and RFC 5180: a client, then a server.
ADDRESSES = {4: ("198.18.0.1", "198.19.0.1"), 6: ("2001:2::1", "2001:2:0:1::1")}
MAX_FLOWS = 50_000
# It has no factor in common with the 65,536 tokens, so no pair recurs in 3 billion frames.
FLOOD_HOSTS = 49_999

ETHERNET, UDP = 14, 8
SHARED_MAGIC = bytes.fromhex("d80000d8")
TOKEN = bytes.fromhex("00005a")


def checksum(data: bytes) -> bytes:
    """Returns the Internet checksum, never as zero."""
    total = int.from_bytes(data + bytes(len(data) % 2), "big") % 0xFFFF
    return struct.pack("!H", 0xFFFF - total)


def surplus(kind: str) -> bytes:
    """Returns a surplus area with one experimental option, for a payload of even size."""
    option = bytes.fromhex("fe04e101")
    if kind == "options-draft-03":
        return bytes([2, (2 + sum(option)) % 0xFF]) + option
    if kind == "options-rfc9868":
        return checksum(option + struct.pack("!H", 2 + len(option))) + option
    return b""


def payload(kind: str, reply: bool, size: int) -> bytes:
    """Returns a payload of size bytes, or as few more as the protocol allows."""
    head, tail = b"data", b""
    if kind == "magic":
        head = bytes.fromhex("ffd871a2") + struct.pack("!H", 6080 ^ 0x36B4)
        head += struct.pack("!H", int.from_bytes(checksum(head), "big") ^ 0x5CE9)
    elif kind == "plus" and reply:
        head = hmac.digest(SHARED_MAGIC, TOKEN, "sha256")[:3] + b"\0"
    elif kind == "plus":
        head = SHARED_MAGIC + TOKEN + b"\0\xff\xff"
    elif kind == "spud":
        # Data alone: an ack would have the appliance add declarations to the frames that TRex counts.
        head = SHARED_MAGIC + b"one tube" + b"\0\xa1\0\x59" + struct.pack("!H", max(size - 18, 0))
    elif kind == "umtp":
        tail = struct.pack("!HH4BHBB", *((2, 1) if reply else (1, 2)), 233, 252, 0, 1, 5004, 15, 1)
    # The filler sets SPUD's reserved bits, so PLUS is not taken for SPUD.
    return head + b"/" * (size - len(head) - len(tail)) + tail


def frame(kind: str, version: int, reply: bool, size: int) -> bytes:
    """Returns the first flow's frame."""
    step = -1 if reply else 1
    addresses = b"".join(ipaddress.ip_address(a).packed for a in ADDRESSES[version][::step])
    options = surplus(kind)
    room = size - ETHERNET - (20 if version == 4 else 40) - UDP - len(options)
    data = payload(kind, reply, room & ~1 if options else room)
    udp = struct.pack("!HHH", *(0xFFFF, SERVER_PORTS[kind])[::step], UDP + len(data))
    udp += checksum(addresses + struct.pack("!HH", 17, UDP + len(data)) + udp + data) + data + options
    if version == 4:
        ip = struct.pack("!BBHHHBB", 0x45, 0, 20 + len(udp), 0, 0x4000, 64, 17)
        ip = b"\x08\x00" + ip + checksum(ip + addresses)
    else:
        ip = b"\x86\xdd" + struct.pack("!IHBB", 6 << 28, len(udp), 17, 64)
    # TRex puts in the MAC addresses of its own configuration.
    return (bytes.fromhex("020000000002020000000001") + ip + addresses + udp).ljust(size, b"\0")


def seesaw(name: str, first: int, count: int, up_at: int, down_at: int) -> list[Any]:
    """Counts one 16-bit word up and another down, which leaves the UDP checksum right."""
    return [
        STLVmFlowVar(name=name + "_up", init_value=first, min_value=first, max_value=first + count - 1,
                     size=2, op="inc"),
        STLVmFlowVar(name=name + "_down", init_value=0xFFFF, min_value=0x10000 - count, max_value=0xFFFF,
                     size=2, op="dec"),
        STLVmWrFlowVar(fv_name=name + "_up", pkt_offset=up_at),
        STLVmWrFlowVar(fv_name=name + "_down", pkt_offset=down_at),
    ]


def stream(kind: str, version: int, reply: bool, flows: int, size: int, flood: bool = False) -> Any:
    """Returns a stream whose clients differ in address and port."""
    address, udp_at = (4, ETHERNET + 20) if version == 4 else (16, ETHERNET + 40)
    program = seesaw("client", 1, flows, udp_at - 2 - (0 if reply else address), udp_at + (2 if reply else 0))
    if flood:
        program += seesaw("token", 0, 0x10000, udp_at + UDP + 4, udp_at + UDP + 8)
    if version == 4:
        program.append(STLVmFixIpv4(offset=ETHERNET))
    packet = STLPktBuilder(pkt_buffer=frame(kind, version, reply, size), vm=STLScVmRaw(program), remove_fcs=False)
    return STLStream(packet=packet, mode=STLTXCont(pps=1))


def add_tunables(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--kind", choices=KINDS, default="mix")
    parser.add_argument("--flows", type=int, default=4096, help="for each stream")
    parser.add_argument("--size", type=int, default=60, help="of a frame, without its FCS")


def streams(kind: str, flows: int, size: int, reply: bool = False) -> list[Any]:
    if not 1 <= flows <= MAX_FLOWS or not 60 <= size <= 9014:
        raise ValueError(f"flows must be from 1 to {MAX_FLOWS}, and size from 60 to 9014")
    if kind == "flood":
        return [stream("plus", 4, False, FLOOD_HOSTS, size, flood=True)]
    if kind == "mix":
        return [stream(each, version, reply, flows, size) for each in SERVER_PORTS for version in ADDRESSES]
    return [stream(kind, 4, reply, flows, size)]


class Profile:
    def get_streams(self, direction: int = 0, tunables: Sequence[str] = (), **kwargs: Any) -> list[Any]:
        """Takes tunables as arguments, or as the keywords that older releases of TRex pass."""
        parser = argparse.ArgumentParser(description=__doc__)
        add_tunables(parser)
        keywords = [f"--{key}={kwargs[key]}" for key in ("kind", "flows", "size") if key in kwargs]
        args = parser.parse_args([*keywords, *tunables])
        return streams(args.kind, args.flows, args.size, reply=direction == 1)


def register() -> Profile:
    return Profile()
