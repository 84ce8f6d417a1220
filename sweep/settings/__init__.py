"""The typed schema of the settings, and their composition by Hydra."""
