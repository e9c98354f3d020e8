"""Where the `ballast` command starts, as does `python -m service`."""

import gc
import sys

from service.process import single_threaded_blas


def main() -> int:
    """Import the command with no BLAS threads to start and no collections to pause for."""
    single_threaded_blas()
    gc.disable()
    from service import cli

    gc.freeze()
    gc.enable()
    return cli.main()


if __name__ == "__main__":
    sys.exit(main())
