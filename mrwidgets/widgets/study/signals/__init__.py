"""The signal that a study is run on: its waveforms, its tables, and the responses to it."""
