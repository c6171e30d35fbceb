"""Reference periods, training, and each turbine's model versions."""
