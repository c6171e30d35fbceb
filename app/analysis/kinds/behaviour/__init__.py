"""A sensor lastingly departs from its normal behaviour, by the autoencoder or by the heat model."""
