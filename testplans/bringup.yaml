# A rung that the bench has no means for is passed over, so its limits are optional.
format: 1
name: bringup
description: A ladder from power to frames, which stops at the first rung that does not pass.
stop_on_failure: true
tests:
  - name: power
    procedure: power
    phy: 802.11a
    advice: Check the supply's leads and polarity, the board's fuse, and volts and current_limit_a.
  - name: console
    procedure: console
    phy: 802.11a
    advice: Check the port, the baud rate, TX and RX crossed, the boot medium, the prompt and boot_s.
  - name: identity
    procedure: identity
    phy: 802.11a
    advice: Check each device's address and cable, and that it is the board and firmware that you meant.
  - name: registers
    procedure: registers
    phy: 802.11a
    advice: Check that the right bitstream is loaded, that its clock runs and that it is out of reset.
  - name: digital-loopback
    procedure: digital_loopback
    phy: 802.11a
    advice: Check the data lines between the FPGA and the transceiver, and their timing.
  - name: noise-floor
    procedure: noise_floor
    phy: 802.11a
    limits:
      noise_floor_dbfs: {max: -20, optional: true}
      noise_figure_db: {max: 25, optional: true}
    advice: Check for an interferer, an open input, a noisy supply, and full_scale_dbm.
  - name: tone
    procedure: tone
    phy: 802.11a
    limits:
      tone_error_hz: {min: -230e3, max: 230e3, optional: true}   # 40 ppm at 5.8 GHz
      level_error_db: {min: -10, max: 10, optional: true}
      image_db: {max: -25, optional: true}
    advice: >-
      For no tone or a wrong level, check the RF cables, the ports and loss_db. For its frequency,
      check both reference clocks. For an image, check the IQ calibration and both I and Q paths.
  - name: gain-linearity
    procedure: gain_linearity
    phy: 802.11a
    limits:
      tx_gain_error_db: {max: 2, optional: true}
      rx_gain_error_db: {max: 2, optional: true}
      attenuator_error_db: {max: 1, optional: true}
    advice: Check for compression, an AGC that is still on, and leakage around the attenuator.
  - name: frames
    procedure: error_rate
    phy: 802.11a
    sweep: {rate_mbps: [6, 9, 12, 18, 24, 36, 48, 54]}
    with: {length: 1000, frames: 100}
    limits: {per: standard}
    advice: >-
      If the lowest rate fails, check the sample rate, the filters' bandwidth and the clocks. If
      only high rates fail, check for compression, phase noise and too low a level.
