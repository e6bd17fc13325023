format: 1
name: study-fibre
description: >-
  UWB and OFDM over modelled fibre, beside a published simulation's reaches (10 km either way).
  That study gives few component values, so typical ones stand in, with its 0.3 dB/km. One number,
  the receiver's noise figure, is calibrated on its 75 km at 10 dBm. The other reaches are predictions.
tests:
  - name: calibration of the noise figure
    procedure: reach
    phy: ecma-368
    with:
      rate_mbps: 480
      band: 1
      laser_dbm: 10
      calibrate_km: 75
      fibre: {loss_db_per_km: 0.3}
    limits: {noise_figure_db: {min: 3.3, max: 4.5, source: the 3.9 dB that the tests below use}}

  - name: DCM at 10 dBm (the calibration itself)
    procedure: reach
    phy: ecma-368
    with:
      rate_mbps: 480
      band: 1
      laser_dbm: 10
      fibre: &calibrated {loss_db_per_km: 0.3, noise_figure_db: 3.9}
    limits: {reach_km: {min: 65, max: 85, source: "the study's 75 km"}}

  - name: DCM at 14 dBm (a prediction)
    procedure: reach
    phy: ecma-368
    with: {rate_mbps: 480, band: 1, laser_dbm: 14, fibre: *calibrated}
    limits: {reach_km: {min: 80, max: 100, source: "the study's 90 km"}}

  # The study states no EVM limit for this signal, so it has ECMA-368's for QPSK.
  - name: QPSK at 10 dBm (a prediction)
    procedure: reach
    phy: ofdm
    with: &qpsk
      bandwidth_hz: 528e6
      fft_size: 128
      used_tones: 100
      prefix_samples: 32
      modulation: qpsk
      frequency_hz: 3960e6
      evm_limit_db: -17
      laser_dbm: 10
      fibre: *calibrated
    limits: {reach_km: {min: 70, max: 90, source: "the study's 80 km"}}

  - name: QPSK at 14 dBm (a prediction)
    procedure: reach
    phy: ofdm
    with: {<<: *qpsk, laser_dbm: 14}
    limits: {reach_km: {min: 90, max: 110, source: "the study's 100 km"}}

  # The closed form has no chirp and no Kerr effect, each of which moves the null.
  - name: two sidebands fade in band 14
    procedure: reach
    phy: ecma-368
    with:
      rate_mbps: 480
      band: 14
      up_to_km: 60
      fibre: {extinction_db: 100, kerr_per_w_km: 0}
    limits:
      null_km: {min: 34.4, max: 34.8, source: "c / (2 D lambda^2 f^2) is 34.6 km"}
      reach_km: {max: 34.6}

  - name: one sideband does not
    procedure: error_rate
    phy: ecma-368
    with: {rate_mbps: 480, band: 14, sideband: single, fibre_km: 34.6, frames: 50}
    limits: standard

  # 400 tones of 12.5 MHz carry 10 Gb/s, and 8.9 after the prefix.
  - name: 10 Gb/s over 10 spans of 100 km
    procedure: error_rate
    phy: ofdm
    with:
      bandwidth_hz: 6.4e9
      fft_size: 512
      used_tones: 400
      prefix_samples: 64
      modulation: qpsk
      frequency_hz: 7.5e9
      frames: 40
      fibre:
        laser_dbm: 7
        wavelength_nm: 1552.36
        bias: 0.9
        sideband: single
        launch_dbm: -3
        length_km: 1000
        span_km: 100
        filter_hz: 25e9
    limits: {per: {max: 0.1}}
