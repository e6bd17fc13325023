format: 1
name: sim-impaired
description: A simulated radio with the flaws of a cheap SDR, cabled to itself.
devices:
  radio:
    driver: sim
    impairments:
      iq_gain_db: 0.1
      iq_phase_deg: 0.8
      lo_leakage_db: -35
      clip_db: 10
      phase_noise_linewidth_hz: 40
      clock_error_ppm: 15
      delay_samples: 37.4
      cfo_hz: 78000
      dc_offset_db: -20
      adc_bits: 12
link: {kind: cabled, tx: radio, rx: radio}
