"""Small games as Storm and PRISM list them."""

import io
import tarfile

DRN = """// A ferry
@type: MDP
@value_type: rational
@parameters

@reward_models
fuel time
@nr_states
3
@nr_choices
4
@model
state 0 [0, 1/3] init
//[!moored\t& x=0]
\taction sail [2, 0]
\t\t0 : 1/3
\t\t1 : 2/3
\taction row [0, 1]
\t\t1 : 0.25
\t\t2 : 0.75
state 1 [0, 0] "far side" over
\taction __NOLABEL__ [0, 0]
\t\t1 : 1
state 2 over
\taction 0
\t\t2 : 1
"""
PEXP = """# Transitions (MDP)
3 4 6
0 0 0 1/3 sail
0 0 1 2/3 sail
0 1 1 0.25 row
0 1 2 0.75 row
1 0 1 1
2 0 2 1

# States
(x)
0:(0)
1:(5)
2:(7)

# Labels
0="init" 1="deadlock" 2="far side" 3="over"
0: 0
1: 2 3
2: 3

# Reward structure "fuel"
# State rewards
3 0

# Reward structure "fuel"
# Transition rewards
3 4 2
0 0 0 2
0 0 1 2

# Reward structure
# State rewards
3 1
0 1/3

# Reward structure
# Transition rewards
3 4 2
0 1 1 1
0 1 2 1
"""
STORM = {
    "x.tra": "mdp\n0 0 0 1/3 sail\n0 0 1 2/3 sail\n0 1 1 0.25 row\n0 1 2 0.75 row\n1 0 1 1\n2 0 2 1\n",
    "x.lab": "#DECLARATION\ninit far\nover\n#END\n0 init\n1 far over\n2 over\n",
    "x.fuel.trans.rew": "0 0 0 2\n0 0 1 2\n",
    "x.time.state.rew": "0 1/3\n",
    "x.time.tra.rew": "mdp\n0 1 1 1\n0 1 2 1\n",
}
# A dtmc in which two actions lead to one target.
CHAIN = {
    "c.tra": "3 3\n0 1 0.5 ride\n0 1 0.125 walk\n0 2 0.375 walk\n",
    "c.lab": '# Renamed label "the end" to the_end\n0="init" 1="the_end" 2="end"\n0: 0\n2: 1 2\n',
    "c.trew": "3 2\n0 1 8\n0 2 8\n",
}


def tar(files, format=tarfile.PAX_FORMAT):
    """An archive of texts. None stands for a folder."""
    with tarfile.open(fileobj=(data := io.BytesIO()), mode="w", format=format) as archive:
        for name, text in files.items():
            entry = tarfile.TarInfo(name)
            entry.size, entry.type = len(text or ""), tarfile.DIRTYPE if text is None else tarfile.REGTYPE
            archive.addfile(entry, io.BytesIO((text or "").encode()))
    return data.getvalue()
