# Inside hosts may start any UDP flow, and only replies come back in.
# `systemctl reload classifier` applies a change and keeps the flows.
version: 1
default: drop
non_udp: pass
rules:
  - name: replies
    match: {state: established}
    action: pass
  - name: outbound
    match: {from: inside}
    action: pass
