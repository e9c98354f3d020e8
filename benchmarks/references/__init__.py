"""Right answers for the hunt, found without the engine or its methods.

Nothing here imports from the service, inverts a transform or draws a sample.

| Module | Job |
|---|---|
| `laws` | A loss as its survival function and excess mean; atoms, shifts, mixtures, layers |
| `families` | Closed forms, and the gamma series of a compound count |
| `counts` | Claim counts, and Panjer's recursion |
| `quadrature` | Sums and products of continuous losses |
| `copulas` | Sums of lines that a copula joins |
| `portfolio` | The law of a request's portfolio |
| `figures` | Capital, allocations and quotes, each with its own uncertainty |
"""
