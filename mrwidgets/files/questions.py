"""The errors of a file that is sound, but leaves open something that only the user can say."""

from ..errors import BandNeededError, FileError

WHOLE_ARRAY = " With array=True, load gives the whole array."


class QuestionError(FileError):
    """A script answers with an argument, and an explorer with a control."""


class SeveralModelsError(QuestionError):
    """The file holds the models in `names`, and none was picked."""

    def __init__(self, message: str, names: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.names = names


class BareStructureError(QuestionError):
    """A mass and a stiffness, under these `names` in what `mr.read` gives, and nothing else of a model."""

    def __init__(self, message: str, names: tuple[str, str] = ("M", "K")) -> None:
        super().__init__(message)
        self.names = names


class FileBandNeededError(QuestionError, BandNeededError):
    """The file's model can be had only over a band."""
