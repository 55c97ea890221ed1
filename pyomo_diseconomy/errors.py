"""Every exception that the package raises on purpose."""


class DiseconomyError(Exception):
    """The base of all our errors."""


class UnsupportedModelError(DiseconomyError, ValueError):
    """The model lies outside the class that we solve."""


class OptionError(DiseconomyError, ValueError):
    """An option is unknown, has a bad value, or does not fit the model."""


class DataError(DiseconomyError, ValueError):
    """The data given to a builder or a modelling function is unusable."""


class CallbackError(DiseconomyError):
    """A user's pricing or rounding returned something wrong."""


class StaleModelError(DiseconomyError):
    """The model was edited after it was transformed."""


class InfeasibleError(DiseconomyError):
    """The model is proven to have no solution."""


class UnboundedError(DiseconomyError):
    """The model has solutions of arbitrarily good objective."""


class NoSolutionError(DiseconomyError):
    """The work stopped before any solution was found. One may exist."""
