# Rate limits. What is over a limit is dropped, and goes on to no later rule.
version: 1
default: drop
strict_flows: true

rules:
  # 10 Mbit/s each way for each QUIC flow. Every packet takes the first rule that
  # matches, so this must stand above "replies".
  - name: fair-share
    match: {state: confirmed, app: quic}
    action: pass
    police: {bytes_per_second: 1_250_000, burst: 250ms, per: flow}

  # Not `established`, which holds from a flow's second packet even if nothing
  # answers. A one-way flood would pass here, and never reach the limit below.
  - name: replies
    match: {state: confirmed}
    action: pass

  # One limit, across all lcores, for everything that the servers have not answered.
  - name: admissions
    match: {state: unconfirmed, from: outside, dst: 192.0.2.0/28, dst_port: 443}
    action: pass
    police: {packets_per_second: 2000, burst: 100ms}

  - name: outbound
    match: {from: inside}
    action: pass
