"""General spread-spectrum links, and the RAKE receiver that 802.11b shares with them."""
