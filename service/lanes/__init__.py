"""Where a request runs, so that small ones never wait behind long ones.

A request starts in the narrowest lane that its body allows, and moves on when it proves too
large for it. Quick work runs in a thread of the server, which costs no copy and no hop between
processes. The rest runs in calculator processes at a low priority: there, parsing a huge body
cannot hold the server's interpreter lock, and stopping is as sure as killing the process.
"""
