"""The widgets: state with no drawing, controls, plots, and the explorers that join them."""
