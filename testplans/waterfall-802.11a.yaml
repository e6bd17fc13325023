format: 1
name: waterfall-802.11a
description: Every 802.11a rate against the standard's limits, then error rates against SNR.
tests:
  - name: standard-limits
    procedure: error_rate
    phy: 802.11a
    sweep: {rate_mbps: [6, 9, 12, 18, 24, 36, 48, 54]}
    with: {snr_db: 35, length: 1000, frames: 200}
    limits: standard

  # These have no limits: each sweep crosses the SNR at which its rates begin to work.
  - name: bpsk
    procedure: error_rate
    phy: 802.11a
    sweep: {rate_mbps: [6, 9], snr_db: [-3, -2, -1, 0, 1, 2, 3, 4, 5]}
    with: &effort {length: 1000, frames: 512, early_stop: true, enough_errors: 50}
  - name: qpsk
    procedure: error_rate
    phy: 802.11a
    sweep: {rate_mbps: [12, 18], snr_db: [0, 1, 2, 3, 4, 5, 6, 7, 8]}
    with: *effort
  - name: 16-qam
    procedure: error_rate
    phy: 802.11a
    sweep: {rate_mbps: [24, 36], snr_db: [6, 7, 8, 9, 10, 11, 12, 13, 14]}
    with: *effort
  - name: 64-qam
    procedure: error_rate
    phy: 802.11a
    sweep: {rate_mbps: [48, 54], snr_db: [13, 14, 15, 16, 17, 18, 19, 20, 21]}
    with: *effort
