"""The app: the work of the commands, in a browser. It holds no modelling."""
