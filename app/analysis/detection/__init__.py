"""What detectors and kinds of alert are made of. `rotorwatch.detectors` offers it to other packages."""
