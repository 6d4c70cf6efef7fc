"""What `edge bench` runs."""
