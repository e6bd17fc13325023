# hil run listen-802.11a --bench replay --set bench.devices.radio.file=capture.sigmf-meta
format: 1
name: replay
description: Recordings played back. No radio was live during the run.
devices:
  radio:
    driver: replay
    file:                    # a path, a pattern such as "captures/*.dat", or a list of them
    # format: ci16           # where the name does not show it
    # sample_rate_hz: 20e6   # where the file does not state it
link: {kind: cabled, rx: radio}
