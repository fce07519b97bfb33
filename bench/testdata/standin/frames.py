"""Prints in hex the first frames of a profile's streams: clients', then servers'.

    frames.py COUNT DIRECTIONS TUNABLE...
"""
import sys

import traffic

for direction in range(int(sys.argv[2])):
    for stream in traffic.register().get_streams(direction=direction, tunables=sys.argv[3:], port_id=direction):
        for frame in stream.frames(int(sys.argv[1])):
            print(frame.hex())
