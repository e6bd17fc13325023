format: 1
name: study-ofdm
description: Plain OFDM and PCC-OFDM against their closed forms, through offsets, noise, fading, echoes and an amplifier.
tests:
  # Nothing is corrected here. theory_gap_db is the measured SIR less the closed form's.
  - name: carrier-offset
    procedure: interference
    phy: ofdm
    sweep: {fft_size: [32, 64, 512], pcc: [1, 2], cfo_tones: &offsets [0.02, 0.05, 0.1, 0.2, 0.3]}
    with: {prefix_samples: 0}
    limits: {theory_gap_db: &near {min: -0.3, max: 0.3}}
  - name: gain-of-pairs
    procedure: interference
    phy: ofdm
    with: {pcc: 2, cfo_tones: 0.1, prefix_samples: 0}
    limits: {pcc_gain_db: {min: 16.5, max: 18}}
  - name: larger-groups
    procedure: interference
    phy: ofdm
    sweep: {pcc: [3, 4], cfo_tones: *offsets}
    with: {prefix_samples: 0}
    limits: {theory_gap_db: *near, pcc_gain_db: {min: 25}}
  - name: timing-offset
    procedure: interference
    phy: ofdm
    sweep: {pcc: [1, 2], timing_samples: [1, 2, 4, 8, 16]}
    with: {prefix_samples: 0, symbols: 32000}
    limits: {theory_gap_db: *near}
  - name: timing-inside-the-prefix
    procedure: interference
    phy: ofdm
    with: {prefix_samples: 16, timing_samples: 16}
    limits: {sir_db: {min: 100}}

  # theory_gap_db is the median PAPR less that of Gaussian samples.
  - name: peaks
    procedure: spectrum
    phy: ofdm
    sweep: {pcc: [1, 2]}
    with: {fft_size: 512, prefix_samples: 0, oversample: 1, length: 4000, frames: 100}
    limits: {theory_gap_db: *near}
  - name: roll-off
    procedure: spectrum
    phy: ofdm
    sweep: {pcc: [1, 2, 3]}
    with: {prefix_samples: 0, frames: 20}

  # From here on, theory_gap_db is the SNR that theory would not have needed for the same BER.
  - name: noise-psk
    procedure: error_rate
    phy: ofdm
    sweep: {modulation: [bpsk, qpsk], ebn0_db: [0, 2, 4, 6, 7]}
    with: &ideal {sync: ideal, frames: 200}
    limits: &on-theory {theory_gap_db: {min: -0.2, max: 0.2}}
  - name: noise-16qam
    procedure: error_rate
    phy: ofdm
    sweep: {ebn0_db: [2, 5, 8, 11]}
    with: {<<: *ideal, modulation: 16qam}
    limits: *on-theory
  - name: noise-64qam
    procedure: error_rate
    phy: ofdm
    sweep: {ebn0_db: [6, 9, 12, 15]}
    with: {<<: *ideal, modulation: 64qam}
    limits: *on-theory
  - name: noise-256qam
    procedure: error_rate
    phy: ofdm
    sweep: {ebn0_db: [10, 13, 16, 19]}
    with: {<<: *ideal, modulation: 256qam}
    limits: *on-theory
  - name: rayleigh
    procedure: error_rate
    phy: ofdm
    sweep: {modulation: [bpsk, qpsk], ebn0_db: [0, 5, 10]}
    with: {sync: ideal, fading: rayleigh, length: 64, frames: 10000}
    limits: {theory_gap_db: {min: -0.75, max: 0.75}}
  # The formula loses 0.32 dB at an Es/N0 of 20 dB, so the EVM should be -19.68 dB.
  - name: phase-noise
    procedure: error_rate
    phy: ofdm
    with: {<<: *ideal, modulation: 64qam, snr_db: 20, phase_noise_linewidth_hz: 200}
    limits: {theory_gap_db: {min: -0.15, max: 0.15}, evm_db: {min: -19.78, max: -19.58}}

  # The prefix lasts 800 ns. There is no noise, so every error is the floor's.
  - name: echoes-inside-the-prefix
    procedure: error_rate
    phy: ofdm
    with: &echoing {modulation: 16qam, used_tones: 52, echoes: [[300, -3, 60], [700, -6, 200]]}
    limits: {per: {max: 0.02}, evm_db: {max: -40}}
  - name: echoes-beyond-the-prefix
    procedure: error_rate
    phy: ofdm
    with: {<<: *echoing, echoes: [[300, -3, 60], [1500, -6, 200]]}
    limits: {ber: {min: 0.001}}
  - name: one-carrier-in-the-same-echoes
    procedure: error_rate
    phy: qam
    with: {modulation: 16qam, echoes: [[300, -3, 60], [700, -6, 200]], frames: 50}
    limits: {ber: {min: 0.1}}

  # The mask is 802.11a's, and so is the EVM of -25 dB for 64-QAM.
  - name: saleh
    procedure: spectrum
    phy: ofdm
    sweep: {backoff_db: [6, 8, 10, 12, 14, 16, 18, 20]}
    with: &amplified
      modulation: 64qam
      used_tones: 52
      window_samples: 2
      amplifier: saleh
      length: 4000
      frames: 30
      mask: [[9e6, 0], [11e6, -20], [20e6, -28], [30e6, -40]]
  - name: saleh-passes-both
    procedure: spectrum
    phy: ofdm
    with: {<<: *amplified, backoff_db: 16}
    limits: {evm_db: {max: -25}, mask_margin_db: {min: 0}}
  - name: saleh-fails-evm-first
    procedure: spectrum
    phy: ofdm
    sweep: {backoff_db: [10, 14]}
    with: *amplified
    limits: {evm_db: {min: -25}, mask_margin_db: {min: 0}}
  - name: saleh-then-fails-the-mask
    procedure: spectrum
    phy: ofdm
    with: {<<: *amplified, backoff_db: 8}
    limits: {mask_margin_db: {max: 0}}
