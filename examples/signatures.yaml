# Classes of your own, from up to 8 bytes of the payload. A signature's name is an
# app too. It takes its packets from the built-in apps, here from a2s and ntp.
version: 1
default: pass

signatures:
  - {name: game-query, value: "ff ff ff ff 54"}
  # NTP's monlist request and its amplified replies. The mask leaves out the
  # response and "more" bits, and the sequence number.
  - {name: ntp-monlist, value: "17 00 03 2a", mask: "3f 00 ff ff"}
  - {name: beacon, offset: 4, value: "b0 0c 00 01"}

rules:
  - name: no-monlist
    match: {class: ntp-monlist}
    action: drop

  - name: query-limit
    match: {class: game-query, dst_port: 27015-27030}
    action: pass
    police: {packets_per_second: 500}

  - name: beacons-stay-in
    match: {class: beacon, from: inside}
    action: drop
