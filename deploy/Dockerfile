# From the project's root: docker build -f deploy/Dockerfile -t loopwright:0.1.0 .
FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/loopwright \
 && /opt/loopwright/bin/pip install --no-cache-dir -c /source/constraints.txt /source

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp loopwright \
 && install -d -o 10001 -g 10001 /var/lib/loopwright
COPY --from=build /opt/loopwright /opt/loopwright
ENV PATH=/opt/loopwright/bin:$PATH
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
EXPOSE 9760
HEALTHCHECK --interval=10s --start-period=2m CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1:9760'); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["loopwright"]
CMD ["run", "/etc/loopwright/loopwright.toml", "--listen", "0.0.0.0:9760", "--state-dir", "/var/lib/loopwright"]
