# forward sends to a named port in place of the peer. Here two protocols share
# UDP port 6080, and their magic numbers tell them apart. The ports are those of
# config-four-ports.yaml.
version: 1
default: pass

rules:
  - name: gue
    match: {from: outside, dst_port: 6080, magic_type: 6080}
    action: forward
    to: dmz

  - name: private-types
    match: {from: outside, dst_port: 6080, magic_type: 57344-65535}
    action: forward
    to: lan

  # A datagram with no magic number takes the default, like any other UDP.
