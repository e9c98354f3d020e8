"""Capital criteria, allocation, pricing, solvency and the portfolio effect."""
