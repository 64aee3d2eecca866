"""The Channel Access server: one table of PVs, the motor, and the only server-side use of caproto."""
