"""The revision of the method, which every result's stamp covers."""

METHOD_REVISION = 3
"""Raise this by one in any release that makes a better file from the same input and settings.

That is a change to the pixels, the metadata or an encoder which a user would want to have. A rerun
then remakes the results of earlier releases. A new model or preset value needs no new revision,
since the stamp covers those already.
"""
