"""What the other tests rely on."""


def test_an_object_keeps_its_last_byte(cloud):
    for content in (b"ends in \r", b"ends in \n", b"ends in \r\n", b""):
        cloud.fs.pipe_file(f"{cloud.bucket}/object", content)
        assert cloud.fs.cat_file(f"{cloud.bucket}/object") == content
