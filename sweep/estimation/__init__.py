"""The square-root unscented Kalman filter and its scores."""
