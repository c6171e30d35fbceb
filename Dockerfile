FROM python:3.11-slim AS build
RUN pip install --no-cache-dir uv==0.13.8
WORKDIR /source
COPY . .
# The CPU build of torch spares the image several gigabytes of CUDA libraries.
RUN uv venv /opt/rotorwatch \
    && uv pip install --python /opt/rotorwatch --no-cache --compile-bytecode --torch-backend cpu \
        --constraint requirements.lock ".[drivers]"

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home rotorwatch \
    && install --directory --owner rotorwatch --group rotorwatch --mode 700 /data
COPY --from=build /opt/rotorwatch /opt/rotorwatch
ENV PATH=/opt/rotorwatch/bin:$PATH ROTORWATCH_HOME=/data PYTHONUNBUFFERED=1
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --start-period=60s \
    CMD ["python", "-c", "import urllib.request as web; web.urlopen('http://127.0.0.1:8000/readyz', timeout=5)"]
ENTRYPOINT ["rotorwatch"]
CMD ["serve", "--host", "0.0.0.0"]
