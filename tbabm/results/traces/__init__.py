"""Events in; episodes, delays, cascades and traces out."""
