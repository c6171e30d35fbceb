"""A lasting yaw error, as the wind vane shows it. A vane that is itself turned reads zero, and is not seen."""
