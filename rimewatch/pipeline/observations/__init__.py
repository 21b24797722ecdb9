"""Join SCADA with flags, logs, ice sensors and masts, for the models to read."""
