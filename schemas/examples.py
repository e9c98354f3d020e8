"""A small insurer, for the runnable example of each route."""

from typing import Any

LIABILITY_CLAIM: dict[str, Any] = {
    "family": "mixed_exponential",
    "weights": [0.35, 0.5, 0.1, 0.05],
    "means": [1_000, 10_000, 100_000, 500_000],
}

INSURER: dict[str, Any] = {
    "lines": [
        {
            "name": "Liability",
            "frequency": {"mean": 1200, "contagion": 0.02},
            "severity": LIABILITY_CLAIM,
            "limit": 5_000_000,
            "group": "casualty",
            "premium": 70_000_000,
            "payment_pattern": [0.4, 0.35, 0.25],
        },
        {
            "name": "Motor",
            "frequency": {"mean": 4000, "contagion": 0.01},
            "severity": {"family": "lognormal", "mean": 9000, "cv": 3},
            "limit": 1_000_000,
            "group": "casualty",
            "premium": 50_000_000,
            "lag": 1,
        },
        {
            "name": "Property",
            "premium": 40_000_000,
            "loss_ratio": {"family": "lognormal", "mean": 0.65, "std_dev": 0.25},
        },
    ],
    "groups": {"casualty": {"family": "three_point", "variance": 0.02}},
}

PRICING: dict[str, Any] = {"risk_free_rate": 0.06, "target_return": 0.15, "expense_ratio": 0.25}
