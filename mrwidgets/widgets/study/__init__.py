"""The state behind the widgets, and all that is done with it. Nothing here imports ipywidgets or bqplot."""
