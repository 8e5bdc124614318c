"""Fitting a model to measurements, by a continuous-discrete Kalman filter."""
