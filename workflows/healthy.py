"""`python healthy.py URL` exits with 0 if the URL answers: a health check that needs no curl."""

import sys
import urllib.request

if __name__ == "__main__":
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        direct.open(sys.argv[1], timeout=4).close()
    except OSError as error:
        sys.exit(f"{sys.argv[1]}: {error}")
