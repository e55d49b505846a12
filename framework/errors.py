"""The errors and the warning that users can catch."""


class DataError(ValueError):
    """The data cannot be used as given.

    Where one row is at fault, `row` is its position, counted from zero, and `reason` is the
    message without it.
    """

    def __init__(self, reason: str, row: int | None = None) -> None:
        super().__init__(reason if row is None else f"row {row}: {reason}")
        self.reason = reason
        self.row = row


class NoMaximumError(ValueError):
    """The likelihood approaches its supremum without reaching it."""


class InfeasibleError(ValueError):
    """No point with a positive likelihood meets all the constraints."""


class UnsupportedAlgorithmError(ValueError):
    """The algorithm is unknown, or needs something that the problem lacks."""


class MissingCapabilityError(TypeError):
    """A method needs a capability that the problem lacks. Users know it as a `TypeError`."""


class ConvergenceWarning(UserWarning):
    """A fit ended without its certificate."""
