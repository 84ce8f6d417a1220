"""What runs tasks: this process, a private Ray, or a cluster."""
