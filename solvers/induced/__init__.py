"""The MDP that a policy leaves for its opponent."""
