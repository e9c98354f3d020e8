"""Treaties and the cash flows that they give each party."""
