"""The fixed-point filter chain that training, evaluation and live running share."""
