# From the top of the checkout: docker build -f deploy/Dockerfile -t garch-cfar .
ARG PYTHON=3.11

FROM python:${PYTHON}-slim AS build
# Such as hdf5,pcap,report
ARG EXTRAS=""
COPY . /src
RUN python -m venv /opt/garch-cfar \
    && /opt/garch-cfar/bin/pip install --no-cache-dir "/src${EXTRAS:+[$EXTRAS]}"

FROM python:${PYTHON}-slim
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin garch-cfar \
    && install -d -o 10001 -g 10001 /var/lib/garch-cfar /var/cache/garch-cfar
COPY --from=build /opt/garch-cfar /opt/garch-cfar
COPY deploy/container.toml /etc/garch-cfar/config.toml
ENV PATH=/opt/garch-cfar/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/garch-cfar \
    GARCH_CFAR_CONFIG=/etc/garch-cfar/config.toml
USER 10001:10001
WORKDIR /var/lib/garch-cfar
# Every preset, for this processor. Anything else is compiled at its first start.
RUN garch-cfar compile --all-presets
VOLUME ["/var/lib/garch-cfar", "/var/cache/garch-cfar"]
EXPOSE 5555 5556 9464
# Not /healthz: a silent radar is no reason to replace its detector.
HEALTHCHECK --interval=10s --timeout=5s --start-period=5m \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1:9464'); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["garch-cfar"]
CMD ["serve"]
