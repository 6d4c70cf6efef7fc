"""Networks in NVIDIA TensorRT.

`engine` and `client` run in our Python. `worker`, `device` and `messages` run in whichever Python
has TensorRT, which on a Jetson TX2 is 3.6, and import nothing else of ours.
"""
