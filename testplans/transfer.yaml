# To send a file of your own:  hil run transfer --set plan.tests.0.with.file=photo.png
format: 1
name: transfer
description: A file crosses the link, and must arrive unchanged.
tests:
  - name: file
    procedure: transfer
    phy: 802.11a
    with:
      file: transfer.yaml   # this plan
      rate_mbps: 24
      # snr_db: 7           # with noise, to see errors
      # pixels: true        # for a picture: an error then spoils one pixel, not the whole file
    limits: {wrong_bytes: {max: 0}}
