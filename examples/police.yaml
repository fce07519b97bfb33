# Rate limits. What is over a limit is dropped, and goes on to no later rule.
version: 1
default: drop

rules:
  # 10 Mbit/s each way for each QUIC flow. Every packet takes the first rule that
  # matches, so this must stand above "confirmed" to see more than the first.
  - name: fair-share
    match: {state: established, class: quic}
    action: pass
    police: {bytes_per_second: 1_250_000, burst: 250ms, per: flow}

  - name: confirmed
    match: {state: confirmed}
    action: pass

  # One limit for the whole rule, across all lcores: all that the servers have not answered.
  - name: admissions
    match: {state: unconfirmed, from: outside, dst: 192.0.2.0/28, dst_port: 443}
    action: pass
    police: {packets_per_second: 20_000}

  - name: outbound
    match: {from: inside}
    action: pass
