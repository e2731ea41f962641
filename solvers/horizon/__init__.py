"""Games with a horizon, which are solved by backward induction over their states without the clock."""
