import pytest


def test_every_kind_of_column(tables):
    body = (
        "Line;Frequency;Contagion;Severity;Severity mean;Severity CV;Limit;Loss ratio;"
        "Loss ratio SD;Loss ratio family;Premium;Share;Copies;Prior;Payment pattern;Owner\n"
        "Motor;400;0,01;Log-normal;5.000;2;unlimited;;;;-;;3;no;60%|0,4;pricing\n"
        "Fire;;;;;;;62%;0,1;Gamma;€ 3.000.000;50%;;TRUE;;pricing\n"
    )
    assert tables.portfolio(body)["lines"] == [
        {
            "name": "Motor",
            "frequency": {"mean": 400, "contagion": 0.01},
            "severity": {"family": "lognormal", "mean": 5000, "cv": 2},
            "copies": 3,
            "prior": False,
            "payment_pattern": [0.6, 0.4],
        },
        {
            "name": "Fire",
            "loss_ratio": {"family": "gamma", "mean": 0.62, "std_dev": 0.1},
            "premium": 3e6,
            "share": 0.5,
            "prior": True,
        },
    ]
    assert "'Owner'" in tables.warnings(body)


def test_bare_parameters_go_to_the_severity_or_else_the_annual_loss(tables):
    body = "name,frequency,family,mean,cv\nA,4,gamma,10,1\nCV,,gamma,90,2\n"
    first, second = tables.portfolio(body)["lines"]
    assert first["severity"] == {"family": "gamma", "mean": 10, "cv": 1}
    assert second == {"name": "CV", "loss": {"family": "gamma", "mean": 90, "cv": 2}}


def test_counts_and_measures_go_by_their_usual_names(client):
    body = "name,frequency,frequency_mean,frequency_variance,frequency_n,severity,severity_mean\n"
    body += "A,Poisson,4,,,exponential,10\nB,Negative binomial,4,9,,exponential,10\n"
    body += "C,binomial,4,,8,exponential,10\n"
    lines = client.post("/aggregate", content=body).json()["lines"]
    assert [line["count_std_dev"] ** 2 for line in lines] == pytest.approx([4, 9, 2])
    answer = client.post("/capital?measure=ES&level=0.01", content="A\n1\n5\n").json()
    assert answer["results"][0]["criterion"]["measure"] == "tvar"
    assert "0.99" in " ".join(answer["warnings"])


def test_dependence_comes_from_the_address(tables):
    body = "name,frequency,family,mean,group\nA,4,exponential,10,a:b\n"
    portfolio = tables.portfolio(body, "groups=a:b:gamma:0.02&mixing=inverse_gamma:0.01")
    assert portfolio["groups"] == {"a:b": {"family": "gamma", "variance": 0.02}}
    assert portfolio["mixing"] == {"family": "inverse_gamma", "variance": 0.01}


def test_segments_spelt_almost_alike_are_reported(tables):
    body = "name,segment,family,mean\nA,Retail,exponential,1\nB,retail.,exponential,5\n"
    assert "two segments" in tables.warnings(body)


@pytest.mark.parametrize(
    ("body", "location", "mention"),
    [
        ("name,family,mean,limt\nA,gamma,5,9\n", ("body", "limt"), "nearest is 'limit'"),
        ("name,family,mean,segmnt\nA,gamma,5,x\n", ("body", "segmnt"), "nearest is 'segment'"),
        ("name,family,mean,premium\nA,gamma,0.6,900\n", ("body", "row 2", "mean"), "loss ratio"),
        ("name,family,mean\nA,gamma,5\n#REF!,gamma,6\n", ("body", "row 3", "name"), "#REF!"),
        ('name,family,means\nA,x,"1,000|5"\n', ("body", "row 2", "means"), "0.5|0.3|0.2"),
        ("name,family,sd,std_dev\nA,gamma,5,5\n", ("body", "std_dev"), "mean the same"),
        ("family,mean\ngamma,5\n", ("body", "name"), "table=scenarios"),
    ],
)
def test_refusals(tables, body, location, mention):
    found, message = tables.refusal(body)
    assert found == location
    assert mention in message
