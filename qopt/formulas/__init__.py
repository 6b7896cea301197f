"""The closed forms: classical bounds on Q, and the bandwidth of a matched resonance."""
