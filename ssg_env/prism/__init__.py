"""The PRISM language: text -> tokens -> syntax -> `Model` and `Objective`."""
