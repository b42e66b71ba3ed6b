"""What a run leaves behind: the event log, its measures, and the result folder."""
