"""The errors that the product raises on purpose. Each is raised on every rank alike."""


class InputError(ValueError):
    """The user's input cannot be used. The message names the place and the cause; the command exits 2."""


class SolveFailed(ArithmeticError):
    """A linear, nonlinear or eigenvalue solve failed after every fallback. The caller may try a shorter step."""


class Interrupted(Exception):
    """The run must stop in the middle of a step. All up to the last checkpoint is kept, and the command exits 3."""


class ResourceMissing(Exception):
    """The machine lacks memory or a solver package. This is no fault of the branch, so the run stays resumable."""
