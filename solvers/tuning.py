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

# Value iteration. Effort is counted in sweeps, and doubles with each round.

# Gaps add up along a chain of components, so those of at most so many states are solved to the full,
SMALL_COMPONENT = 16
# with at least so many sweeps at a time,
SMALL_SWEEPS = 256
# unless the whole game has at most so many states. It is then slowed down, to give a curve.
TINY_GAME = 1000
# Up to so many states a component stays in the cache, and gets so many times the sweeps of a round.
LARGE_COMPONENT, MEDIUM_SHARE = 1000, 4
# In a larger one a guess of the second bound is far quicker, so sweeps of both get only this part of the effort,
LARGE_SHARE = 1 / 16
# unless each round has cut the gap by this factor, as on zeroconf, where seven sweeps are all it takes.
BRISK_GAIN = 4
# There, end components are searched for only from so many sweeps on. One search costs as much as thirty.
SWEEPS_BEFORE_DEFLATING = 512
# Without a large component, so many sweeps pass before the first guess.
SWEEPS_BEFORE_GUESSING = 16
# From so many states on, a sweep of one bound takes long enough to share between two cores.
STATES_FOR_TWO_CORES = 60_000
# A good guess passes its check within so many sweeps: 20 to 30 on grids.
SWEEPS_TO_VERIFY = 48
# Grids take a few hundred sweeps, and accelerating gains little there. So it starts with the round of so many.
SWEEPS_BEFORE_ACCELERATING = 128
# While it improves a strategy, linear solves wait, up to so many.
MOST_SWEEPS_TO_ACCELERATE = 2**14
# A strategy is as good as it gets once it moves the bound by less than this part of the room.
SETTLED_CHANGE = 1e-3
# Acceleration mixes so many estimates, which are so many sweeps apart. Half or twice as many do about as well.
ACCELERATION_DEPTH, ACCELERATION_STRIDE = 10, 8
# After so many failures in a row, accelerating gives way to linear solves for a round: a fifth of the time on a lake.
FAILED_ACCELERATIONS = 3
# Linear solves cost about as much as so many sweeps, up to so many states. Beyond that the fill grows.
SWEEPS_PER_LINEAR_GUESS, LINEAR_STATES = 2000, 100_000
# Up to here, a dense solve takes less time than importing SciPy.
MOST_DENSE_STATES = 300
# A sparse factorisation may have so many times the matrix's entries. That suffices for grids of two dimensions.
MOST_FILL = 60
# Iteration gives up if it would need this many more updates, and a thousand times those so far.
ENDLESS_UPDATES = 10**9
# Beside a frontier, solving closer than this part of the gap gains less than exploring does.
FRONTIER_SHARE = 1e-4
# Up to so many updates, a kernel is called directly.
BRIEF_UPDATES = 200_000

# Backward induction

# From so many branches times moves on, a second thread saves more than starting it costs.
BRANCHES_FOR_TWO_CORES = 1_000_000
# A kernel returns after updating so many rows, which takes some hundredths of a second.
ROWS_PER_CALL = 4_000_000
# For each bound, the values of earlier times that episodes have asked for may take so much memory.
SAVED_BYTES = 2**25

# BRTDP. Work is counted in steps of trials.

# Up to so many states without the clock, the range of the values is worked out. Python code takes seconds for them.
MOST_STATES_TO_SURVEY = 20_000
# Where the rewards alone do not bound it, that gets so many sweeps.
SWEEPS_TO_SURVEY = 1024
# While nothing is known, so many trials look for a likely way to an outcome, and give up on unlikely ones.
SCOUTING_TRIALS = 20
# A trial may find as many new states as are known, and so many more. Most need a few hundred for an outcome.
MOST_STATES_OF_A_FIRST_TRIAL = 1000
# The gap stalls once the visited states have doubled since it last halved, and grown by so many more.
STATES_BEFORE_DISSENT = 500
# One in so many trials then ignores which line looks surest. More of them explore too much on `leader`.
TRIALS_PER_DISSENT = 8
# A kernel returns after so much work, so that progress is reported.
MOST_WORK_PER_CALL = 100_000
# Solving the explored part costs at least as much as so much work,
LEAST_WORK_PER_SOLVE = 500
# and trials get so much for each visited state in between: a long stretch while they are cheap and find much.
LONG_STRETCH, SHORT_STRETCH = 30, 3
# With a horizon and a range that was worked out, it is one step for so many. Such a range is wide, so one unexplored
# state misleads trials until a solve has spread the news, and a solve without cycles is a single pass.
STATES_PER_STEP = 2
# Beyond so many visited states, each step of a trial waits for memory.
CACHED_STATES = 40_000
# When to widen. Lower values explore more than is needed, and higher ones take longer. Trials find little once the
# visited states grow by less than this factor between two solves,
SLOW_GROWTH = 1.05
# which counts from so many states on;
FEW_STATES = 2000
# the gap has stalled after so many solves that did not halve it;
STALLS = 4
# and there had better be few more solves once one takes so many updates for each state.
COSTLY_SOLVE = 300
# A policy is asked about so many neighbours of the state that a trial waits for.
POLICY_NEIGHBOURS = 64

# Shields

# The search proves about so many branches' worth of proposals: 130 for `pursuit`, and the least for Pig,
SHIELD_WORK = 4_000_000
# within these limits. The most are enough to try every action of a small game alone.
LEAST_PROPOSALS, MOST_PROPOSALS = 20, 600
# Half of them, but at most so many, come from allowances. More add under 1% on `pursuit`.
TOLL_PROPOSALS = 40
# Without a margin, a loop that loses little at each turn takes too many sweeps to use up its allowance.
TOLL_MARGIN = 0.25
# A state counts as visited at least this part as often as the mean one. Lower values spend too much on rare states.
LEAST_VISITS = 1e-3
# Sweeps of a component to spend its allowances.
TOLL_SWEEPS = 1000
# An estimate of visits follows the play through so many branches, in a number of sweeps within these limits.
VISIT_WORK, VISIT_SWEEPS = 5_000_000, (10, 100)
# A proposal is dropped if proving it takes more sweeps than this, and also eight times those of the game itself.
PROPOSAL_SWEEPS = 1024
# Up to so many states, fractions decide what doubles cannot. `pursuit`, with 3,675, takes half a second for that.
MOST_EXACT_STATES = 20_000
# A proof in fractions costs as much as one more in doubles for every so many states.
EXACT_STATES_PER_PROOF = 100

# Simultaneous moves. The first round of value iteration gets so many sweeps, or updates of a choice if the game is
# large. Later ones get several times more, for as long as each halves the gap.
FIRST_SHAPLEY_SWEEPS, FIRST_SHAPLEY_WORK = 1_000, 20_000_000
MOST_SHAPLEY_ROUNDS = 12
IMPROVEMENTS_PER_ROUND = 4
# `vi` has no other way to end where the values grow for ever.
MOST_SHAPLEY_SWEEPS = 1_000_000
