"""The system's errors that a user can mend."""

import errno

_OF_THE_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EACCES, errno.EROFS, errno.EFBIG)


def explain_os_error(error: BaseException) -> str | None:
    """Return a message with its remedy, or None for any other error."""
    if isinstance(error, OSError) and error.errno in _OF_THE_DISK:
        return f"{error}. Free disk space or check permissions, then try again."
    return None
