"""An editor for each kind of option, which OptionControls lays out."""
