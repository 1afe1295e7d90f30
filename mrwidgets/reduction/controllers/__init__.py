"""The methods that judge a controller by its loop."""
