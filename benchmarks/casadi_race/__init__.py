"""The default method beside Ipopt through CasADi."""
