format: 1
name: gateware-rx
description: The reference transmitter, heard by the shipped receiver's RTL in simulation.
devices:
  radio: {driver: sim, impairments: {cfo_hz: 100000}}
  fpga: {driver: gateware, design: receiver}
link: {kind: cabled, tx: radio, rx: fpga}
