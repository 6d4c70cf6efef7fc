"""Flashing, provisioning and deployment: from a blank card to a board that runs a bundle."""
