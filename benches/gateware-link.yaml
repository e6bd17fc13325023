format: 1
name: gateware-link
description: The shipped transmitter's and receiver's RTL in simulation, at both ends.
devices:
  fpga: {driver: gateware, design: transceiver}
link: {kind: cabled, tx: fpga, rx: fpga}
