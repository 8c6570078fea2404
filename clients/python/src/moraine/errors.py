"""What the proxy or the network reports. A bad argument raises TypeError or ValueError before anything is sent."""


class MoraineError(Exception):
    """The base of these errors, and any failure that has no class of its own."""


class ConnectionFailedError(MoraineError):
    """The proxy gave no answer. A call that was sent may have taken effect. The next call connects anew."""


class SecurityError(MoraineError):
    """The credentials are wrong, or the user lacks a permission or an authorization."""


class TableNotFoundError(MoraineError):
    """There is no table of that name."""


class TableExistsError(MoraineError):
    """The name is taken."""


class WriteError(MoraineError):
    """A batch was sent and not acknowledged in full. Any of its mutations may have been written."""

    def __init__(self, message: str, mutations: int = 0) -> None:
        super().__init__(message)
        self.mutations = mutations
        """How many the batch held."""
