"""A turbine held under rated power, with no curtailment announced."""
