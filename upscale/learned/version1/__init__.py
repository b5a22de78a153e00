"""Banks of version 1, which users may have fitted. Nothing new is fitted in this form.

Their classes read any pixels, in 16 bits, and know nothing of flips and turns. So they cannot be
migrated, and keep loops of their own.
"""
