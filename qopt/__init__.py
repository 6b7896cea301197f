"""Lower bounds on the radiation Q of antennas of arbitrary shape."""
