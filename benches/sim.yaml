format: 1
name: sim
description: A perfect simulated radio, cabled to itself.
devices:
  radio:
    driver: sim
link: {kind: cabled, tx: radio, rx: radio}
