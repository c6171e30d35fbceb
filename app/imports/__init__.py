"""From files and pushed rows into the fleet. Above `monitoring`, since an import may merge turbines."""
