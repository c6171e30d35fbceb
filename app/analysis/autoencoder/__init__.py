"""The autoencoder, ARCANA's explanation of its errors, and the CUSUM that tells which of them last."""
