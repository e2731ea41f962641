"""States that are listed one by one. `rows` serves any table, also one that grows; `source` fills it from arrays."""
