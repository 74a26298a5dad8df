"""HTTP/1.1 towards clients, and nothing of caching.

It is a bare asyncio protocol around llhttp, so that a hit is answered within the callback that read its
request, with no task and no framework objects in between.
"""
