"""Figures in bqplot and in Matplotlib, and the charts that the plots draw in them."""
