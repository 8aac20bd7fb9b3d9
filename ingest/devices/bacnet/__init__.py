"""BACnet/IP, through bacpypes3: present values, trend logs, and commands at a priority."""
