format: 1
name: listen-802.11a
description: The EVM of each 802.11a rate that is heard, against the standard's limit.
tests:
  # Rates that are not heard are not judged. To require some, add, say,
  # sweep: {rate_mbps: [6, 12, 24]}
  - name: listen
    procedure: listen
    phy: 802.11a
    limits: standard
