"""The tests that S3 passes, on the clouds of this folder."""

from ..storage.test_object_stores import *  # noqa: F403
