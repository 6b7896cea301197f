"""The exceptions that qopt raises. Each message names the cause and the remedy."""


class QoptError(Exception):
    """Base class of every error that qopt raises on purpose."""


class InputError(QoptError, ValueError):
    """An argument is malformed, out of range, or at odds with another."""


class FileError(QoptError):
    """A file is missing, unreadable, malformed or cannot be written."""


class MeshError(QoptError, ValueError):
    """A surface cannot carry the requested currents as it stands."""


class TooLargeError(QoptError):
    """The job does not fit in memory."""


class NoBoundError(QoptError):
    """No positive bound exists at this electrical size or under these constraints."""


class ConvergenceError(QoptError):
    """An iteration stopped before its answer could be trusted."""
