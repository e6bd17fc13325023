format: 1
name: virtual-fpga
description: An emulated ECP5 board, programmed over JTAG and cabled to an emulated Pluto.
devices:
  jtag: {driver: openfpgaloader, timeout_s: 10, virtual: {part: LFE5U-25F}}
  fpga:
    driver: uart
    baud: 3000000
    max_output_dbm: 0
    max_input_dbm: -10
    full_scale_dbm: -28
    registers: [{address: 4}]
    timeout_s: 20
    virtual: {configured_by: jtag, clock_ppm: 3}
  radio:
    driver: iio
    max_output_dbm: 7
    max_input_dbm: 2.5
    full_scale_dbm: 0
    reference_ppm: 0.5
    virtual: {}
  attenuator: {driver: scpi, kind: minicircuits, virtual: {}}
  supply: {driver: scpi, kind: supply, volts: 5, current_limit_a: 1, virtual: {}}
link:
  kind: cabled
  tx: fpga
  rx: radio
  attenuator: attenuator
  power: supply
  programmer: jtag
  image: transmitter
  frequency_hz: 2437e6
  loss_db: 20
faults: []
