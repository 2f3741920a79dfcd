"""What gpuphylo raises and warns."""


class InputError(ValueError):
    """A file, a tree or an option cannot be used. The message names it, and gives the cause."""


class DeviceError(RuntimeError):
    """The GPU or the Dask cluster that was asked for is missing, or cannot do the job."""


class InputWarning(UserWarning):
    """The input was used, but not quite as it stood: a length was missing, for example."""
