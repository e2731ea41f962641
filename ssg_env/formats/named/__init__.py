"""Games of named states and actions: the JSON format and `GameBuilder`."""
