"""One simulator for each interface: Gymnasium, PettingZoo, OpenSpiel and `Rules`."""
