"""Settings, the task plan and the engines that run it."""
