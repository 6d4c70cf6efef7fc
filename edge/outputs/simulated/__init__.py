"""Simulated vehicles. Each follows its protocol's documented rules on a real socket or port."""

from edge.outputs.simulated.body import Pose, Vehicle
from edge.outputs.simulated.udp import UdpVehicle

__all__ = ["Pose", "UdpVehicle", "Vehicle"]
