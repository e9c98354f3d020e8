"""Every figure that does not exist has its line in `warnings`."""

import pytest

from schemas.base import Response
from schemas.nulls import explained_nulls
from tests.asking import ROUTES, TVAR, book, claims, discrete, gamma, normal

VAR = {"measure": "var", "level": 0.9}
FEW = {"numerics": {"scenarios": 512}}


def pareto(shape):
    return {"family": "pareto", "shape": shape, "scale": 10}


LINES = {
    "ordinary": claims(3, gamma(2, 5)),
    "no mean": claims(3, pareto(0.8)),
    "no variance": claims(3, pareto(1.7)),
    "no skewness": claims(3, pareto(2.5)),
    "capped": claims(0.2, pareto(0.8), aggregate_limit=100),
    "out of reach": claims(3, discrete([5]), deductible=9),
    "sure": {"loss": discrete([7])},
    "zero mean": {"loss": normal(0, 4)},
}
"""Each has a premium, and the requests ask for every extra, so few nulls have an excuse."""
TREATIES = [{"share": 0.5}, {"attachment": 40, "premium": 3}, {"attachment": 1e9, "limit": 5}]
EXTRAS = ["shift", "crossings", "curves", "tests"]
QUESTIONS = {
    "/aggregate": {"include": ["matrices", "density", "exceedance", "ep_curves", "ept"]},
    "/capital": {"criteria": [VAR], "assets": [30], "include": ["exceedance"]},
    "/portfolio-effect": {"measure": "ruin", "standards": [0.1], "target": 0.01},
    "/solvency": {"company": {"opening_capital": 50, "minimum_capital": 0}},
    "/reinsurance": {
        "programs": [{"name": str(k), "treaties": [each]} for k, each in enumerate(TREATIES)],
        "include": ["shift"],
        "criterion": VAR,
        **FEW,
    },
}
NO_FIGURE = {"seed", "scenario_count", "reading", "preferred", "order", "crossings", "reason"}
NO_FIGURE |= {"net_mean", "net_expected_loss", "gross_expected_loss", "gross_results"}


def nulls(node, path=()):
    """The path of each null in some JSON, with its indices."""
    if node is None:
        yield path
    elif isinstance(node, dict | list):
        for step, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from nulls(child, (*path, step))


def unexplained(client, path, sent, excused=()):
    answer = client.post(path, json=sent).raise_for_status().json()
    said, left = " ".join(line for line in answer["warnings"] if "null" in line), set()
    for place in nulls(answer):
        fields = [step for step in place if isinstance(step, str)]
        is_diagonal = isinstance(place[-1], int) and place[-1] == place[-2]
        if is_diagonal and fields[-1] in ("tests", "gumbel_theta"):
            continue
        if fields[-2:] == ["reinsurer", "capital"]:
            continue  # only the insurer's is asked for
        if not any(f"`{f}`" in said or f in {*NO_FIGURE, *excused} or "error" in f for f in fields):
            left.add(".".join(fields))
    return left


@pytest.mark.parametrize("path", QUESTIONS)
@pytest.mark.parametrize("kind", LINES)
def test_on_books_that_lack_a_figure(client, path, kind):
    line = LINES[kind]
    excused = ["crossings", "curves", "tests"] * (path == "/reinsurance")
    if "frequency" not in line:
        excused += ["count_mean", "count_std_dev", "count_correlation"]
        excused += ["severity_mean", "severity_std_dev"]
    sent = {"portfolio": book(line | {"premium": 40}), **QUESTIONS[path]}
    assert unexplained(client, path, sent, excused) == set()


def test_on_the_other_routes(client):
    options = [{"name": kind, "portfolio": book(LINES[kind])} for kind in ("no mean", "ordinary")]
    plain, hedge = {"scenarios": [1, 5, 9, 30]}, {"scenarios": [0, 0, -1, -9], "premium": 1}
    pricing = {"risk_free_rate": 0.02, "target_return": 0.1}
    shared = {"portfolio": book(plain), "criterion": TVAR, "pricing": pricing}
    opposed = {"family": "comonotonic", "flipped": ["a"]}
    gains = book({"scenarios": [-9, -5, -4, -1]})
    for path, sent in {
        "/dominance": {"outcome": "loss", "options": options, "include": EXTRAS},
        "/quote": shared | {"candidates": [{"name": "hedge", **hedge}], "return_periods": [2]},
        "/allocate": shared
        | {"portfolio": gains, "include": ["methods", "standalone", "exceedance"]},
        "/dependence/fit": {"history": {"a": [1, 2, 3, 4, 5], "b": [2, 3, 5, 7, 9]}},
        "/dependence/describe": {"lines": ["a", "b"], "copula": opposed},
    }.items():
        assert unexplained(client, path, sent) == set(), path


@pytest.mark.parametrize(
    ("kind", "line"),
    [
        ("zero mean", "`cv`, `limited_ratio`, `excess_ratio` are null: the mean is zero"),
        ("sure", "`skewness` is null: the loss does not vary"),
        ("capped", "`severity_mean`, `severity_std_dev` are null: a mean"),
        ("out of reach", "`severity_mean`, `severity_std_dev` are null: a line has no claims"),
    ],
)
def test_the_reason_is_the_true_one(client, kind, line):
    warnings = client.post("/aggregate", json={"portfolio": book(LINES[kind])}).json()["warnings"]
    assert any(warning.startswith(line) for warning in warnings), warnings


@pytest.mark.parametrize("path", ["/aggregate", "/capital", "/allocate", "/dominance", "/solvency"])
def test_what_was_not_asked_for_gets_no_line(client, path):
    assert client.post(path, json=ROUTES[path].example).json()["warnings"] == []


def test_a_field_with_no_reason_of_its_own_gets_its_description():
    class Novel(Response):
        payback: float | None
        """Years to repay; null if it never does."""

    (line,) = explained_nulls(None, Novel(payback=None))
    assert line.startswith("`payback` is null")
    assert "if it never does" in line
