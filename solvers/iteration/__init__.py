"""Value iteration: `bvi` at full speed, and the paper's variants step for step."""
