"""Runs the trials of bench/lossfree on a TRex server.

Each line "RATE SECONDS" on standard input is answered with a line of JSON.
"""
import argparse
import json
import sys
import time
from typing import Any

from trex.stl.api import STLClient, STLError

import traffic


def trial(client: Any, args: argparse.Namespace, rate: int, seconds: float) -> dict[str, float]:
    client.clear_stats()
    client.start(ports=[args.tx_port], mult=f"{rate}pps", duration=seconds)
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
        for line in sys.stdin:
            rate, seconds = line.split()
            print(json.dumps(trial(client, args, int(rate), float(seconds))), flush=True)
    except (STLError, ValueError) as error:
        sys.exit(f"driver.py: {error}")
    finally:
        client.disconnect()


if __name__ == "__main__":
    main()
