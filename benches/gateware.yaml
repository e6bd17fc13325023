format: 1
name: gateware
description: The shipped transmitter's RTL in simulation, heard by the reference receiver.
devices:
  fpga: {driver: gateware, design: transmitter}
  radio: {driver: sim}
link: {kind: cabled, tx: fpga, rx: radio}
