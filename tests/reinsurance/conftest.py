import pytest


@pytest.fixture
def study(client):
    """Posts programs, each a list of treaties, named p0, p1 and so on."""

    def post(*programs, status=200, **request):
        named = [{"name": f"p{k}", "treaties": treaties} for k, treaties in enumerate(programs)]
        response = client.post("/reinsurance", json={"programs": named, **request})
        assert response.status_code == status, response.text
        return response.json() if status == 200 else response.json()["detail"][0]

    return post
