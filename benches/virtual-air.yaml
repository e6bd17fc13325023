format: 1
name: virtual-air
description: Two emulated Plutos with separate clocks, over the air, with a stranger on the channel.
devices:
  sender:
    driver: iio
    max_output_dbm: 7
    max_input_dbm: 2.5
    full_scale_dbm: 0
    timeout_s: 5
    virtual: {clock_ppm: 9}
  radio:
    driver: iio
    max_output_dbm: 7
    max_input_dbm: 2.5
    full_scale_dbm: 0
    timeout_s: 5
    reference_ppm: 5
    virtual: {clock_ppm: -4}
link:
  kind: air
  tx: sender
  rx: radio
  frequency_hz: 2437e6
  loss_db: 35
  rx_power_dbm: -48
  allowed:
    - {low_hz: 2400e6, high_hz: 2483.5e6, max_dbm: 0}
faults: []
