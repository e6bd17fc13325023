# A modem's receiver under test: a Pluto sends to it through a pad and a Mini-Circuits attenuator.
# Swap the link's tx and rx to test its transmitter. Copy this file, and fill in the addresses.
# Levels are estimates: replace them with your devices' own.
format: 1
name: modem-attenuator
description: A modem on a serial port, cabled to a Pluto through a programmable attenuator.
devices:
  modem:
    driver: uart             # its firmware must speak the protocol of docs/uart.md
    port:                    # such as /dev/serial/by-id/usb-FTDI_..., which lasts over replugging
    baud: 921600
    # console_port: /dev/ttyUSB1
    max_output_dbm: 15       # the mean power of its frames at the most gain
    max_input_dbm: -10
    # registers: [{address: 0, equals: 0x48494C31}, {address: 4}]   # an ID, and a scratch register
  radio:
    driver: iio
    uri:                     # such as ip:192.168.2.1
    sample_rate_hz: 30e6
    max_output_dbm: 7
    max_input_dbm: 2.5
  attenuator:
    driver: scpi
    kind: minicircuits
    resource:                # such as TCPIP::192.168.1.20::23::SOCKET
  # supply:
  #   driver: scpi
  #   kind: supply
  #   resource: TCPIP::192.168.1.21::5555::SOCKET
  #   channel: 1
  #   volts: 5
  #   current_limit_a: 1
  #   boot_s: 10
link:
  kind: cabled
  tx: radio
  rx: modem
  attenuator: attenuator
  # power: supply
  frequency_hz: 2437e6
  loss_db: 26                # the pad, the cables, and the attenuator when it is set to 0 dB
