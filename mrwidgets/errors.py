"""The exceptions and the warning that mrwidgets raises."""


class ModelError(ValueError):
    """A model is malformed, or unfit for what was asked of it."""


class OrderError(ValueError):
    """The order asked for cannot be reached."""


class OptionError(ValueError):
    """An argument has a value that cannot be used."""


class ReductionWarning(UserWarning):
    """A result differs from what was asked for, or has lost stability."""


class FileError(ModelError):
    """A file cannot be read as a model, or a model cannot be written to it."""
