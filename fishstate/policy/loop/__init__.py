"""The closed loop that scores every rule. The way through it, on which the searches of `sops` also go, is:

operating_model   what may be true, and the manager who does not know which (`manager`, with one of two filters)
paths             a draw and a stream of chance for each simulated future
closed_loop       a rule and its manager on those paths, as the compiled `program`
outcome           what the rule earned and risked, with standard errors
"""
