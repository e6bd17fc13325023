format: 1
name: sensitivity-802.11a
description: The SNR that a receiver needs for 10 % PER at each rate, with 1000-byte frames.
tests:
  - name: sensitivity
    procedure: sensitivity
    phy: 802.11a
    sweep: {rate_mbps: [6, 9, 12, 18, 24, 36, 48, 54]}
    with: {length: 1000, by: snr}
    limits: {implementation_loss_db: {max: 3}}
