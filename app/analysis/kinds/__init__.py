"""One folder for each kind of alert, with its detectors. Only `app.analysis.registry` imports them."""
