"""From the bytes of a request to the bytes of its answer, for HTTP and the command line alike."""
