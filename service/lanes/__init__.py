"""Where a request runs, so that small ones never wait behind long ones.

A request starts in the narrowest lane that its body allows, and moves on when it proves too
large for it. Every lane works in calculator processes, because only a process can be stopped at
any point and held to a limit on memory. The event loop talks to them itself, so a small request
pays for a hop between processes in place of one between threads.
"""
