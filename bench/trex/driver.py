"""Runs the trials of bench/lossfree on a TRex server.

Each line "RATE SECONDS" on standard input is answered with a line of JSON.
"""
from __future__ import annotations  # for Python 3.8

import argparse
import json
import sys
import time
from typing import Any

try:
    from trex.stl.api import STLClient, STLError
except ImportError as missing:
    if missing.name == "trex":
        sys.exit("driver.py: TRex's client is not on PYTHONPATH: add its automation/trex_control_plane/interactive")
    # TRex imports modules, such as cgi and imp, that newer releases of Python have dropped.
    sys.exit(f"driver.py: TRex's client does not load on Python {sys.version.split()[0]} ({missing}): "
             "run this with an older Python, such as 3.11")

import traffic

# What a frame takes on the wire beside its bytes and FCS: the preamble and the gap.
FRAME_OVERHEAD = 20


def line_rate(client: Any, port: int, streams: list[Any]) -> float:
    """Returns the frames a second that fill the port. The server refuses more."""
    gigabits = client.get_port_info(ports=[port])[0]["speed"]
    # The streams have equal rates.
    mean_bytes = sum(stream.get_pkt_len() + FRAME_OVERHEAD for stream in streams) / len(streams)
    return float(int(gigabits * 1e9 / 8 / mean_bytes))


def trial(client: Any, args: argparse.Namespace, rate: float, seconds: float) -> dict[str, float]:
    client.clear_stats()
    client.start(ports=[args.tx_port], mult=f"{rate:.0f}pps", duration=seconds)
    began = time.monotonic()
    client.wait_on_traffic(ports=[args.tx_port])
    # A generator that falls behind may send every frame, but late.
    took = max(seconds, time.monotonic() - began)
    time.sleep(args.drain)
    stats = client.get_stats()
    return {"sent": stats[args.tx_port]["opackets"], "received": stats[args.rx_port]["ipackets"], "seconds": took}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--server", required=True, help="the host that runs t-rex-64 -i")
    parser.add_argument("--tx-port", type=int, default=0, help="cabled to the appliance's inside port")
    parser.add_argument("--rx-port", type=int, default=1, help="cabled to its outside port")
    parser.add_argument("--drain", type=float, default=2, help="seconds to wait for the last frames")
    traffic.add_tunables(parser)
    args = parser.parse_args()
    client = STLClient(server=args.server)
    try:
        streams = traffic.streams(args.kind, args.flows, args.size)
        client.connect()
        # Unlike reset, this does not take ports away from another user.
        client.acquire(ports=[args.tx_port, args.rx_port])
        client.remove_all_streams(ports=[args.tx_port])
        client.set_port_attr(ports=[args.rx_port], promiscuous=True)
        client.add_streams(streams, ports=[args.tx_port])
        most = line_rate(client, args.tx_port, streams)
        if most <= 0:
            raise ValueError(f"port {args.tx_port} has no speed: check its link")
        for line in sys.stdin:
            rate, seconds = map(float, line.split())
            print(json.dumps({**trial(client, args, min(rate, most), seconds), "line_rate": most}), flush=True)
    except (STLError, ValueError) as error:
        sys.exit(f"driver.py: {error}")
    finally:
        client.disconnect()


if __name__ == "__main__":
    main()
