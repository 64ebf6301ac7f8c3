"""Policies for one battery, which act on the present net load alone."""
