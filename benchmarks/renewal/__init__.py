"""Repairs, new turbines and young models, with nobody retraining."""
