"""Many sites with one position.

A member is an agent whose exchange is the pool. The pool is an agent whose plant is its members.
"""
