FROM python:3.12-slim AS build

# Build with --build-arg EXTRAS="[cluster]" to add Dask.
ARG EXTRAS=""
WORKDIR /source
COPY . .
RUN python -m venv /opt/ballast \
    && /opt/ballast/bin/pip install --no-cache-dir --constraint constraints.txt ".${EXTRAS}"

FROM python:3.12-slim

RUN useradd --uid 10001 --create-home ballast
COPY --from=build /opt/ballast /opt/ballast
ENV PATH="/opt/ballast/bin:${PATH}"
USER 10001
WORKDIR /home/ballast

EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=20s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000, timeout=4); c.request('GET', '/health'); raise SystemExit(c.getresponse().status != 200)"]
CMD ["ballast", "serve", "--host", "0.0.0.0", "--port", "8000"]
