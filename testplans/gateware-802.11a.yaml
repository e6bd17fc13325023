format: 1
name: gateware-802.11a
description: A transmitter's RTL, stage by stage and against each limit that 20 MS/s can show.
not_tested:
  - The spectral mask, which needs the interpolation filter and the converter that follow the RTL.
tests:
  - name: bit-true
    procedure: bit_true
    phy: 802.11a
    sweep: &rates
      rate_mbps: [6, 9, 12, 18, 24, 36, 48, 54]
    with: {length: 300}
  - name: frames
    procedure: error_rate
    phy: 802.11a
    sweep: *rates
    with: {length: 500, frames: 40}
    limits: {per: {max: 0.1}, frames_lost: {max: 0}, evm_db: {max: -40}}
  - name: transmitter
    procedure: transmitter
    phy: 802.11a
    sweep: *rates
    limits:
      evm_db: standard
      cfo_hz: standard
      clock_error_ppm: standard
      lo_leakage_db: standard
      flatness_margin_db: standard
