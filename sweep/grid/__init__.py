"""Cases, power flow, network reduction, machine equations and faults."""
