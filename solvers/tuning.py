"""The thresholds that were set by measuring, with their reasons. None of them bears on whether a bound is true."""

# Limits

# Drawing conclusions from what was explored may outlast a time limit by so long.
GRACE_SECONDS = 0.4
# Beyond this the oracle explores by BRTDP: building takes over a second, and solving at every state far longer.
MOST_STATES_TO_BUILD = 2_000_000
# Up to so many branches, a kernel is called directly. A thread that can be halted costs more than such a call.
BRIEF_BRANCHES = 20_000
# A policy is asked about so many states at once: enough for a network, and a slow rule does not hold up a timeout.
POLICY_BATCH = 2**12

# Graph analysis

# Rounds in search of value 1, which can take as many as there are states. Iteration finds the rest.
ROUNDS_FOR_VALUE_ONE = 40
