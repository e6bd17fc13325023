format: 1
name: study-fpga-link
description: An uncoded OFDM link with 802.11a's tones, synchronised blind through a 30 MHz IF at 120 MS/s, against theory.
tests:
  # theory_gap_db is the SNR that theory would not have needed for the same BER. At the highest
  # Eb/N0 of each sweep, theory gives a BER of 1e-3.
  - name: qpsk
    procedure: error_rate
    phy: ofdm
    sweep: {ebn0_db: [2, 4, 5.5, 6.8]}
    with: &link
      used_tones: 52
      pilot_tones: [-21, -7, 7, 21]
      training_symbols: 2
      sync: blind
      if_hz: 30e6
      if_sample_rate_hz: 120e6
      cfo_hz: 50e3
      delay_samples: 0.3
      frames: 200
    limits: &close {theory_gap_db: {min: -0.2, max: 0.4}}
  - name: 16-qam
    procedure: error_rate
    phy: ofdm
    sweep: {ebn0_db: [6, 8, 9.5, 10.5]}
    with: {<<: *link, modulation: 16qam}
    limits: *close
  - name: 64-qam
    procedure: error_rate
    phy: ofdm
    sweep: {ebn0_db: [10, 12, 13.5, 14.8]}
    with: {<<: *link, modulation: 64qam}
    limits: *close

  # Those use the MMSE estimate. Sixteen taps leave 16 / 52 of the noise that each tone alone has.
  - name: sixteen-taps
    procedure: error_rate
    phy: ofdm
    with: {<<: *link, ebn0_db: 7.2, channel_estimator: least_squares, estimator_taps: 16}
    limits: {theory_gap_db: {min: 0.2, max: 0.6}}
  - name: each-tone-alone
    procedure: error_rate
    phy: ofdm
    with: {<<: *link, ebn0_db: 8, channel_estimator: per_tone}
    limits: {theory_gap_db: {min: 1, max: 1.8}}
  - name: between-the-pilots
    procedure: error_rate
    phy: ofdm
    with: {<<: *link, ebn0_db: 9, channel_estimator: pilots, frames: 100}
    limits: {theory_gap_db: {min: 1.8, max: 3}}
  - name: carrier-range
    procedure: error_rate
    phy: ofdm
    sweep: {cfo_hz: [-600e3, 600e3], frequency_estimator: [preamble, prefix]}
    with: {used_tones: 52, pilot_tones: [-21, -7, 7, 21], if_hz: 30e6, max_cfo_hz: 625e3, ebn0_db: 6.8}
    limits: *close

  # 802.11a itself, in its test modes, through the same IF.
  - name: coding-off
    procedure: error_rate
    phy: 802.11a
    with: {rate_mbps: 12, coding: false, ebn0_db: 6.8, if_hz: 30e6, cfo_hz: 50e3}
    limits: *close
  - name: continuous-prbs
    procedure: prbs
    phy: 802.11a
    with: {rate_mbps: 12, coding: false, ebn0_db: 4, if_hz: 30e6, frames: 400}
    limits: {ber: {min: 0.0115, max: 0.02}}   # theory gives 0.0125
  - name: hard-decisions
    procedure: error_rate
    phy: 802.11a
    with: &coded {rate_mbps: 12, snr_db: 3.6, if_hz: 30e6, decisions: hard, frames: 100}
    limits: {per: {min: 0.5}}
  - name: soft-decisions
    procedure: error_rate
    phy: 802.11a
    sweep: {soft_bits: [3, 4, 8]}
    with: {<<: *coded, decisions: soft}
    limits: {per: {max: 0.25}}
