# UDP options, in the area between the end of the UDP payload and the end of the
# IP packet. Without rules like these, no option ever causes a drop.
version: 1
default: pass
udp_options: auto # RFC 9868 where its checksum verifies, else draft-03

rules:
  - name: broken-options
    match: {option_status: [bad-checksum, malformed]}
    action: drop
    log: true

  - name: experiments-stay-in
    match: {from: inside, option_kind: [127, 254]}
    action: drop
