"""A lasting bias in any sensor: the autoencoder's residuals, explained by ARCANA, summed by a CUSUM."""
