format: 1
name: study-spread-spectrum
description: Spread spectrum against its closed forms, in noise, jamming and multipath.
tests:
  - name: dbpsk
    procedure: error_rate
    phy: 802.11b
    sweep: {ebn0_db: [7, 8, 9]}
    with: {rate_mbps: 1, length: 250, frames: 200}
    limits: &near_theory {theory_gap_db: {min: -0.5, max: 0.5}}
  - name: dqpsk
    procedure: error_rate
    phy: 802.11b
    sweep: {ebn0_db: [7, 8.5, 10]}
    with: {rate_mbps: 2, length: 500, frames: 100}
    limits: *near_theory
  - name: m-fsk
    procedure: error_rate
    phy: fhss
    sweep: {fsk_order: [2, 4, 8], ebn0_db: [5, 6.5, 8]}
    with: {channels: 4, length: 500, frames: 60}
    limits: *near_theory
  - name: barker-gain
    procedure: jamming
    phy: 802.11b
    with: {rate_mbps: 1, interference: narrowband, length: 64, resolution_db: 0.15}
    limits:
      processing_gain_db: {min: 9.4, max: 11.4}
      white_noise_gain_db: {min: -0.5, max: 0.5}
  # With paths of equal power, theory is the formula for maximal-ratio combining.
  - name: rake
    procedure: error_rate
    phy: dsss
    sweep:
      paths: [[[0, 0], [273, 0]], [[0, 0], [273, 0], [636, 0]]]
    with: {code: m_sequence, factor: 15, ebn0_db: 6, max_cfo_hz: 0, length: 32, frames: 16000, early_stop: true}
    limits: {theory_gap_db: {min: -1, max: 1}}
  # The jammer covers 2 of the 16 channels. A slow hop loses half of the bits that it meets there,
  # about 1/16 of all. A fast one is outvoted unless three of its five hops are hit, and one round of the
  # pattern visits each channel once.
  - name: slow-hopping
    procedure: error_rate
    phy: fhss
    with:
      <<: &jammed
        {interference: partial_band, interference_width_hz: 1e6, sir_db: -10, ebn0_db: 20, length: 32, frames: 150}
      symbols_per_hop: 8
    limits: {raw_ber: {min: 0.04, max: 0.08}}
  - name: fast-hopping
    procedure: error_rate
    phy: fhss
    with: {<<: *jammed, hops_per_symbol: 5}
    limits: {raw_ber: {max: 0.02}}
  - name: barker
    procedure: codes
    phy: dsss
    sweep: {factor: [7, 11, 13]}
    with: {code: barker}
    limits: {aperiodic_sidelobe_chips: &one {min: 1, max: 1}, periodic_sidelobe_chips: *one}
  - name: m-sequence
    procedure: codes
    phy: dsss
    with: {code: m_sequence, factor: 127}
    limits: {periodic_sidelobe_chips: *one, imbalance_chips: *one, longest_run_chips: {min: 7, max: 7}}
  - name: gold
    procedure: codes
    phy: dsss
    sweep: {factor: [63, 127]}
    with: {code: gold}
    limits: {cross_correlation_chips: {min: 17, max: 17}}
  - name: walsh
    procedure: codes
    phy: dsss
    with: {code: walsh, factor: 64}
    limits: {aligned_cross_chips: &none {max: 0}}
  - name: complementary
    procedure: codes
    phy: dsss
    sweep: {code: [golay, polyphase]}
    with: {factor: 32}
    limits: {summed_sidelobe_chips: *none}
