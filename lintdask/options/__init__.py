"""Every option, declared once for Python, the command line and job files.

Only the standard library is imported, so that `lintdask --help` is quick.
"""
