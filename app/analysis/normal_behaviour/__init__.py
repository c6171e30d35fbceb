"""What is normal for one turbine: its operating states, power, heat, autoencoder and sensors' health.

Detectors read these models. The models know no detector.
"""
