"""The revision of the method, which every result's stamp covers."""

METHOD_REVISION = 4
"""The revision of the method: raise it by one in any release that makes better files.

That is a change to the pixels, metadata or an encoder, for the same input and settings, which a
user would want. A rerun then remakes the results of earlier releases. A new model or preset value
needs no new revision, since the stamp covers those already.
"""
