#!/bin/sh
# Holds the clocks steady, because a core that has to speed up first answers late.

for governor in /sys/devices/system/cpu/cpufreq/policy*/scaling_governor; do
    if [ -w "$governor" ]; then echo performance >"$governor"; fi
done

# A Pi 5 reaches its header over PCIe, whose power saving makes latency vary.
policy=/sys/module/pcie_aspm/parameters/policy
if [ -w "$policy" ]; then echo performance >"$policy"; fi

if command -v jetson_clocks >/dev/null; then jetson_clocks; fi
