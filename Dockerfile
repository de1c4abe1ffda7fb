# One image for the scheduler, the workers, the jobs and Prefect, so that their versions agree.
FROM python:3.13-slim

ENV PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/home/lintdask/.cache/numba

RUN useradd --create-home --uid 1000 lintdask && install -d -o lintdask -g lintdask /data

COPY LICENSE README.md hatch_build.py pyproject.toml /src/
COPY lintdask /src/lintdask
# No .git is copied, so only this can tell lintdask's version which commit it is.
ARG LINTDASK_COMMIT=""
RUN pip install --no-cache-dir "/src[plot,parquet,s3,netcdf,dashboard,prefect]" && rm -r /src
COPY workflows /app/workflows

USER 1000
WORKDIR /data
RUN ["python", "/app/workflows/compile_kernels.py"]

CMD ["lintdask", "--help"]
