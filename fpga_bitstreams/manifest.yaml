format: 1
images:
  transmitter:
    file: images/transmitter.bit.gz
    sha256: 554cf3a3a346bc83c8bf44c55c9e7847e83dfdd0c72288ce1a9c2649d962887a
    board: ULX3S-25F
    part: LFE5U-25F-6CABGA381
    design_id: '0x283e119c'
    revision: 507c2339ae492295
    phys:
      802.11a:
        - 6.0
        - 9.0
        - 12.0
        - 18.0
        - 24.0
        - 36.0
        - 48.0
        - 54.0
    design: transmitter
    clock_mhz: 60.0
    fmax_mhz: 87.6
    resources:
      luts: 4259
      flip_flops: 2283
      block_rams: 13
      multipliers: 8
  receiver:
    file: images/receiver.bit.gz
    sha256: d958ff0a1de839cf58e58c511da1b9279ec4f564bd39231a5e3ef7f589192d9a
    board: ULX3S-25F
    part: LFE5U-25F-6CABGA381
    design_id: '0x4e7418aa'
    revision: 9ce83155c76f3aec
    phys:
      802.11a:
        - 6.0
        - 9.0
        - 12.0
        - 18.0
        - 24.0
        - 36.0
        - 48.0
        - 54.0
    design: receiver
    clock_mhz: 60.0
    fmax_mhz: 85.2
    resources:
      luts: 15176
      flip_flops: 6933
      block_rams: 30
      multipliers: 25
  transceiver:
    file: images/transceiver.bit.gz
    sha256: 85f5b006cd188fac70558229d0bf38c78a280ccbd6f0ea8c9c75a80b378826f4
    board: ULX3S-45F
    part: LFE5U-45F-6CABGA381
    design_id: '0x7ab6a9f0'
    revision: f56d53e035b0a5c1
    phys:
      802.11a:
        - 6.0
        - 9.0
        - 12.0
        - 18.0
        - 24.0
        - 36.0
        - 48.0
        - 54.0
    design: transceiver
    clock_mhz: 60.0
    fmax_mhz: 80.5
    resources:
      luts: 18480
      flip_flops: 8862
      block_rams: 43
      multipliers: 33
