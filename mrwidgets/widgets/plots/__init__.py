"""The parts that plot a study."""
