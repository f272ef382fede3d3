"""Every use of a name that aiokafka or Faust keeps private or leaves undocumented, and every patch of theirs.

An upgrade of either can move these. The tests of this folder then fail, and nothing outside it has to change.
"""
