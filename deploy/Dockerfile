# From the project's root: docker build -f deploy/Dockerfile -t volmon .
FROM python:3.11.13-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY consumers consumers
COPY engine engine
COPY stream stream
RUN python -m venv /opt/volmon && /opt/volmon/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11.13-slim-bookworm
COPY --from=build /opt/volmon /opt/volmon
RUN useradd --uid 10001 --create-home volmon
USER 10001
WORKDIR /home/volmon
# Kernels are compiled for the processor they run on, so their cache fills at the first start.
ENV PATH=/opt/volmon/bin:$PATH XDG_CACHE_HOME=/tmp VOLMON_HTTP_HOST=0.0.0.0
EXPOSE 9464
ENTRYPOINT ["volmon"]
CMD ["demo"]
