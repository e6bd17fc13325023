# A Pluto whose TX is cabled to its RX through a 30 dB pad. Copy this file, and fill in the uri.
# Levels are from data sheets and estimates, not from silicon: check them against your board.
format: 1
name: pluto-loopback
description: A Pluto, cabled to itself through a 30 dB pad.
devices:
  radio:
    driver: iio
    uri:                     # such as ip:192.168.2.1, or usb:1.4.5 from `iio_info -s`
    sample_rate_hz: 30e6     # at 20 MS/s, the filter that pyadi-iio loads may cut the outer tones
    max_output_dbm: 7        # a full-scale tone at a TX gain of 0 dB
    max_input_dbm: 2.5       # nothing is sent that could exceed it
    # full_scale_dbm: 0      # the input that reads 0 dBFS at an RX gain of 0 dB; for `hil calibrate`
    # rx_gain_db: 30         # gains are automatic unless they are given
    # expect: {firmware: v0.38}
link:
  kind: cabled
  tx: radio
  rx: radio
  frequency_hz: 2437e6
  loss_db: 30                # the least that the pad and the cables can have
