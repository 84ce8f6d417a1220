kind: cluster
in_flight: 256  # enough waiting tasks for the autoscaler to start nodes for
