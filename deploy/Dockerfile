# From the project's root: docker build -f deploy/Dockerfile -t ccount .
FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY cc_core cc_core
COPY schemas schemas
COPY agents agents
RUN python -m venv /opt/ccount && /opt/ccount/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim
COPY --from=build /opt/ccount /opt/ccount
# The kernel is compiled for the CPU that it finds, and cached in /tmp.
# A container's loopback cannot be scraped, so the port is opened to its network.
ENV PATH=/opt/ccount/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba CCOUNT_WEB_BIND=0.0.0.0
USER 10001:10001
EXPOSE 6066
HEALTHCHECK --start-period=60s CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:6066/healthz')"]
ENTRYPOINT ["ccount"]
CMD ["worker", "-c", "/etc/ccount/ccount.toml"]
