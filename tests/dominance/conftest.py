import pytest


@pytest.fixture
def rank(client):
    """Posts options named A, B and so on. A list stands for `values`."""

    def post(*options, status=200, **request):
        named = [
            {"name": name, **({"values": option} if isinstance(option, list) else option)}
            for name, option in zip("ABCDEF", options, strict=False)
        ]
        response = client.post(
            "/dominance", json={"outcome": "wealth", "options": named, **request}
        )
        assert response.status_code == status, response.text
        return response.json() if status == 200 else response.json()["detail"][0]

    return post
