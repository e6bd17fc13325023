format: 1
name: smoke
description: Every 802.11a rate at a high SNR, against the standard's PER and EVM limits.
tests:
  - name: all-rates
    procedure: error_rate
    phy: 802.11a
    sweep: {rate_mbps: [6, 9, 12, 18, 24, 36, 48, 54]}
    with: {snr_db: 35, length: 1000, frames: 100}
    limits: standard
