"""A plan and a bench to make mistakes in."""

PLAN = """\
name: nightly
tests:
  - name: waterfall
    procedure: error_rate
    phy: 802.11a
    sweep: {rate_mbps: [6, 54], snr_db: [10, 25]}
    with: {length: 1000, frames: 200}
    limits: {per: {max: 0.1}, evm_db: {max: -8}}
"""
BENCH = """\
name: desk
devices:
  radio:
    driver: sim
    impairments: {cfo_hz: 100000}
link: {kind: cabled, tx: radio, rx: radio}
"""
