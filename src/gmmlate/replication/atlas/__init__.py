"""The coverage atlas: how often each of the library's default intervals covers, over many designs of our own.

A *design* is a population with a formula to fit. ``samplers``, ``judges``, ``placebos``, ``beyond`` and ``pitfalls``
draw samples. ``designs`` names each design and says what is true in it. ``trial`` fits the samples and scores each
result. ``summary`` counts those scores, and ``figure`` draws them.
"""
