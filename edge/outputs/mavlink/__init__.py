"""MAVLink 2 for ArduCopter, ArduRover and PX4 multicopters."""
