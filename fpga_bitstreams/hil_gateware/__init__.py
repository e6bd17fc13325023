"""A fixed-point 802.11a transceiver in Amaranth. It shares no code with the reference model."""
